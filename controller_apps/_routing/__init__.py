"""Which way: one solver batch and one capacity ledger for every intent."""
