"""The interfaces of other libraries. Users import them as `pivotcut.maxflow`, `pivotcut.gco` and `pivotcut.pygco`."""
