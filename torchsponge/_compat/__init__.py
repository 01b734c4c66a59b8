"""What is kept only because earlier releases stored it, or because trained models depend on it."""
