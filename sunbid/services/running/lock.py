from sunbid.services.running import give_way_to_runs, site_lock

__all__ = ["give_way_to_runs", "site_lock"]
