"""How large a battery to buy (Zinkevych et al.): bounds on paper, then a sweep of the site's real policy."""
