"""Private: the homes of the names that `sunbid` exports. Import them from `sunbid` itself."""
