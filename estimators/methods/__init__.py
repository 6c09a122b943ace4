"""The fifteen estimators: each sets up its kernel from the cell's model and the sensors' noise."""
