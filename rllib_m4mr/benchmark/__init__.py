"""`m4mr benchmark`: recipes and routers, judged on named tasks whose data never changes."""

from rllib_m4mr.benchmark.results import BenchmarkResult
from rllib_m4mr.benchmark.run import run_benchmark, write_benchmark_data

__all__ = ["BenchmarkResult", "run_benchmark", "write_benchmark_data"]
