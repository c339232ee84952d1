"""Several controllers that share one network through a store. `member` ties the parts."""
