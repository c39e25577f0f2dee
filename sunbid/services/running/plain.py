from sunbid.common.notes import to_plain as as_json

__all__ = ["as_json"]
