"""What `import bench` offers: the workflows, with their help and checks of their arguments."""
