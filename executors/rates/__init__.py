"""Keeps the calls of all executors within a model's requests and tokens per minute.

metering   what a call counts for, by the provider's rules
timeline   the cluster's schedule, on which executors book times for their calls
pace       the times that one executor holds, which its gate spends
guessing   the rate of a provider that refuses calls and states no limit
keeper     connects these to the record in Postgres and to the provider's replies
"""
