from sunbid.common.memory import Memory, by_identity


def test_the_result_that_was_used_longest_ago_is_forgotten():
    memory = Memory(2)
    for key in "abac":
        memory.recall(key, lambda: "first")
    assert [memory.recall(key, lambda: "again") for key in "acb"] == ["first", "first", "again"]


def test_a_result_serves_only_the_very_same_objects():
    copied = by_identity(4)(list)
    one, equal = [1], [1]
    assert copied(one) is copied(one)
    assert copied(one) is not copied(equal)


def test_an_object_that_takes_a_dead_ones_address_does_not_get_its_result():
    total = by_identity(4)(sum)
    assert [total([number]) for number in range(50)] == list(range(50))
