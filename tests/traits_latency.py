"""The shared cohorts have a nearly constant hazard, where an estimated latency rightly warns that it is not identified.

tests/latency/test_contract_of_variants.py runs the shared tests on estimated latencies.
"""

ARGUMENTS = {"LatencyWeibull": {"fixed_latency": 0.5}}
CHECK_ARGUMENTS = {"LatencyWeibull": {"fixed_latency": 0.5}}
