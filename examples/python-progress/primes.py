"""Counts the primes below a number, and tells the runtime how far it has got."""

import sys
from math import isqrt

from tld import TaskData

data = TaskData()
set_progress, set_found = data.key("progress", "f64"), data.key("found", "u32")

limit, found = int(sys.argv[1]), 0
for number in range(2, limit):
    found += all(number % divisor for divisor in range(2, isqrt(number) + 1))
    set_found(found)
    set_progress((number + 1) / limit)
print(found)
