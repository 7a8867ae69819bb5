"""The benchmark harness, shared by `torchdwt bench` and the scripts in benchmarks/."""
