"""The paper's recipe from end to end, with its bootstrap and its checks."""
