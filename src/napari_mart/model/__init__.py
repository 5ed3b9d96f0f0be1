"""What is fitted: the data term, the prior, and the entropy problem that they make."""
