"""Which rules make a route: pure functions, with their inverses for a restart."""
