"""A live selection: asking for runs, being told their results, and making them."""
