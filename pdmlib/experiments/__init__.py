"""The paper's experiments as tables, and the notebook runner."""
