"""The paper's three losses, Adam and finite differences."""
