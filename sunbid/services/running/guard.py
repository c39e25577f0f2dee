from sunbid.common.errors import describe as cause_of
from sunbid.services.running import failed, not_kept

__all__ = ["cause_of", "failed", "not_kept"]
