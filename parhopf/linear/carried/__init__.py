"""Block methods for eigenvalues that start from the invariant subspace of a neighbouring operator."""
