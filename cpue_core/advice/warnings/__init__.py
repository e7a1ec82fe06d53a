"""The warnings that go with an index, about its records and its model."""
