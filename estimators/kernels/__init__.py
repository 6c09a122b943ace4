"""The compiled inner loops. Nothing here is public: use `Circuit` and `create_estimator`."""
