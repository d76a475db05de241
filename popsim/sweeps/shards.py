"""One of several jobs' shares of a sweep."""

import re
from dataclasses import dataclass

from popsim.errors import InputError

MOST_SHARDS = 100_000


@dataclass(frozen=True)
class Shard:
    index: int
    count: int

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"

    def runs(self, total: int) -> range:
        """Consecutive runs. No two shards differ in length by more than one."""
        if self.count > total:
            cause = f"There are {self.count:,} shards for {total:,} runs. Use at most {total:,}."
            raise InputError(cause)
        return range(self.index * total // self.count, (self.index + 1) * total // self.count)


def parse_shard(text: str) -> Shard:
    where = f"--shard {text}"
    if text.strip().startswith("/") or not text.strip():
        raise InputError("has no index. Is the job's task variable set?", where=where)
    if not (found := re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)):
        raise InputError("is not of the form I/N. Write, say, --shard 0/10.", where=where)
    shard = Shard(int(found[1]), int(found[2]))
    if not 1 <= shard.count <= MOST_SHARDS:
        raise InputError(f"needs from 1 to {MOST_SHARDS:,} shards.", where=where)
    if shard.index >= shard.count:
        cause = f"does not exist: shards count from 0, so the last is {shard.count - 1}."
        raise InputError(cause, where=where)
    return shard
