"""Choose a branch, lock, or say why not."""
