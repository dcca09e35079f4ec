"""The linear algebra that cuts a two-site block back into two tensors. It knows nothing of chains or gates."""
