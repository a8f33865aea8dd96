"""Time and memory of every method, and the speed targets. See docs/performance.md."""
