"""State in Redis. All of a partition's keys share one hash tag, so one script can write them in a cluster too."""

import contextlib
import os
import re
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count, islice
from typing import Any, TypeVar
from urllib.parse import urlsplit

import orjson
import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from schemas.errors import UnreachableError, UserError
from stream.config.model import RedisConfig
from stream.state.store import STATE_VERSION, OffsetMovedError, Progress, Writes

Client = redis.Redis | redis.RedisCluster
REDIS_ERRORS = (redis.RedisError, redis.exceptions.RedisClusterException)

_Result = TypeVar("_Result")

_PATIENT_SECONDS, _FIRST_ANSWER_SECONDS, _LEFT_ALONE_SECONDS = 60.0, 10.0, 5.0
_FIELDS_A_CALL = 5000
_HASHES_A_CALL = 500
_URL_FORM = (
    "redis.url must look like redis://host:6379 or rediss://user:password@host:6379. "
    "In a password, write / as %2F, ? as %3F and # as %23."
)
_DISCARDING = b"-1"
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 12_000}
"""A server that has vanished is given up in seconds, while one that is only busy has a minute."""
_NOT_UP_YET = re.compile(
    r"Error -?\d+ connecting to(?!.*(SSL|reset))|Timeout connecting|loading|CLUSTERDOWN"
    r"|No master found(?!.*Authentication)|MISCONF|BUSY|Link with MASTER is down|max number of clients"
).search
"""What passes by itself, or once an operator has mended the server. Anything else needs a change of the config."""
# How a refused handshake shows depends on what the client was doing at that moment.
_HANG_UPS = ("while writing", "while reading", "reset by peer", "closed by server", "broken pipe", "timeout", "ssl")

# Managed proxies, such as Aliyun's, take only a literal command with a key that is written as KEYS[...].
# A read whose ARGV[1] is an offset is refused unless the state is at that offset, as a replica's may not be.
# The other arguments come joined in ARGV[3], with their sizes in ARGV[2]: redis-py is slow to send many.
_PREAMBLE = """
local stored = redis.call('HGET', KEYS[1], 'offset') or '0'
if ARGV[1] ~= '' and stored ~= ARGV[1] then return stored end
local next_size, taken = string.gmatch(ARGV[2], '%d+'), 0
local function argument()
  local first = taken + 1
  taken = taken + next_size()
  return string.sub(ARGV[3], first, taken)
end
"""
_GET = f"""{_PREAMBLE}
local values = {{}}
for i = 2, #KEYS do values[i - 1] = redis.call('HGET', KEYS[i], argument()) end
return values
"""
_GET_ALL = f"""{_PREAMBLE}
local hashes = {{}}
for i = 2, #KEYS do hashes[i - 1] = redis.call('HGETALL', KEYS[i]) end
return hashes
"""
# Arguments: new offset, pending, version; then for each further key the number of pairs to set, those pairs,
# the number of fields to delete and those fields. The first write is an HSET because
# a Redis that is out of memory refuses a script only at its first write, and never refuses an HDEL.
# An emptied hash is left alone: while its slot moves, touching it would end the script half done.
_COMMIT = f"""{_PREAMBLE}
redis.call('HSET', KEYS[1], 'offset', argument(), 'pending', argument(), 'version', argument())
for k = 2, #KEYS do
  for _ = 1, tonumber(argument()) do redis.call('HSET', KEYS[k], argument(), argument()) end
  local deletes = tonumber(argument())
  local left = deletes > 0 and redis.call('HLEN', KEYS[k])
  for _ = 1, deletes do
    local field = argument()
    if left > 0 then left = left - redis.call('HDEL', KEYS[k], field) end
  end
end
return false
"""


def reach(config: RedisConfig) -> Client:
    """A client of a server that is ready for use. An UnreachableError says that it is worth waiting for."""
    try:
        OptionalRedis(config, _FIRST_ANSWER_SECONDS).check()
        client = _client(config)
        if not config.cluster:
            _check_single_server(client)
    except REDIS_ERRORS as error:
        kind = UnreachableError if _NOT_UP_YET(str(error.__cause__ or "") + str(error)) else UserError
        raise kind(f"Cannot use Redis: {_explain(error, config.url)}") from None
    return client


class OptionalRedis:
    """For work that must go on without Redis. It waits only so many `seconds` for an answer."""

    def __init__(self, config: RedisConfig, seconds: float = 1.0) -> None:
        self._config, self._seconds, self._next_try = config, seconds, 0.0
        self._failed_at, self._cause = -seconds, ""
        self._client: Client | None = None

    def run(self, work: Callable[[Client], _Result]) -> _Result:
        try:
            if (client := self._client) is None:
                _check_url(self._config.url)
                client = self._client = _client(self._config, self._seconds)
            return work(client)
        except REDIS_ERRORS:
            # A new client finds the new primary after a failover.
            self._client = None
            raise

    def check(self) -> None:
        """Raise unless Redis answers. A frozen one would hold an ordinary client for minutes."""
        if time.monotonic() < self._failed_at + self._seconds:
            raise redis.TimeoutError(self._cause)
        try:
            self.run(lambda client: client.ping())
        except redis.TimeoutError as error:
            # So that a request which checks twice waits once.
            self._failed_at, self._cause = time.monotonic(), str(error)
            raise

    def attempt(self, work: Callable[[Client], _Result]) -> _Result | None:
        """None if Redis did not do it. After a failure it is left alone for a while."""
        if time.monotonic() >= self._next_try:
            with contextlib.suppress(UserError, *REDIS_ERRORS):
                return self.run(work)
            self._next_try = time.monotonic() + _LEFT_ALONE_SECONDS
        return None


def _client(config: RedisConfig, seconds: float = _PATIENT_SECONDS) -> Client:
    options: dict[str, Any] = {
        "socket_connect_timeout": min(seconds, 5),
        "socket_timeout": seconds,
        "socket_keepalive": True,
        "socket_keepalive_options": {
            getattr(socket, name): n for name, n in _KEEPALIVE.items() if hasattr(socket, name)
        },
        # Callers retry a whole batch from the stored offset, which is safer than retrying one command.
        "retry": Retry(NoBackoff(), int(seconds == _PATIENT_SECONDS)),
    }
    if not config.sentinels:
        return (redis.RedisCluster if config.cluster else redis.Redis).from_url(config.url, **options)
    given = parse_url(config.url)  # type: ignore[no-untyped-call]
    tls = {name: value for name, value in given.items() if name.startswith("ssl_")}
    tls |= {"ssl": True} if config.url.startswith("rediss") else {}
    addresses = [one.strip().rpartition(":") for one in config.sentinels.split(",")]
    sentinels = redis.Sentinel(
        [(host.strip("[]"), int(port)) for host, _, port in addresses],
        sentinel_kwargs=options | tls | {"socket_timeout": min(seconds, 5), "password": config.sentinel_password},
    )
    # The name keeps its case, which a host's does not.
    name = urlsplit(config.url).netloc.rpartition("@")[2].partition(":")[0]
    own = {key: value for key, value in given.items() if key not in ("host", "port", "connection_class")}
    client: redis.Redis = sentinels.master_for(name, **options | own | tls)
    return client


def _check_url(url: str) -> None:
    """No message quotes the URL, since a mistyped one has its password in an unknown place."""
    try:
        parts, options = urlsplit(url), parse_url(url)  # type: ignore[no-untyped-call]
    except ValueError:
        raise UserError(_URL_FORM) from None
    # After a bare / ? or # in the password, the start of it would be taken for the port, and shown.
    if parts.scheme != "unix" and (not parts.hostname or ("@" in url and "@" not in parts.netloc)):
        raise UserError(_URL_FORM)
    if parts.scheme != "rediss" and any(name.startswith("ssl_") for name in options):
        raise UserError("redis.url has TLS options, so it must start with rediss://")
    try:
        redis.ConnectionPool(**options).make_connection()
    except (TypeError, *REDIS_ERRORS):
        raise UserError("redis.url has an option, after its ?, that is mistyped. See docs/deployment.md.") from None
    for name in ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile"):
        if name in options and not os.access(options[name], os.R_OK):
            raise UserError(f"Cannot read the file that {name} names in redis.url.")


def _explain(error: BaseException, url: str) -> str:
    # A cluster's client wraps the error of the node that it asked.
    error = error.__cause__ or error if isinstance(error, redis.exceptions.RedisClusterException) else error
    said, tls = str(error).rstrip("."), url.startswith("rediss")
    if isinstance(error, redis.AuthenticationError):
        return "it refused the user name or password, or was given none. Check redis.url (EPISIGNAL_REDIS_URL)."
    if isinstance(error, redis.sentinel.MasterNotFoundError):
        return f"{said[:300]}. Check redis.sentinels, redis.sentinel_password, and the name in redis.url."
    if "Cluster mode is not enabled" in said:
        return "it is not a cluster, or our user may not run CLUSTER SLOTS. Check redis.cluster."
    hint = ""
    if "CERTIFICATE_VERIFY_FAILED" in said:
        hint = " Its certificate is not trusted: it must name this host, and ?ssl_ca_certs=FILE its authority."
    elif any(words in said.lower() for words in _HANG_UPS):
        hint = " Does it use TLS, or want a client certificate?" if tls else " If it uses TLS, write rediss://"
    return f"{said}. Check redis.url (EPISIGNAL_REDIS_URL).{hint}"


def _check_single_server(client: Client) -> None:
    # Not every user may run INFO, or read every key.
    with contextlib.suppress(*REDIS_ERRORS):
        if client.info("cluster").get("cluster_enabled"):
            raise UserError("redis.url names a node of a cluster. Set redis.cluster = true (EPISIGNAL_REDIS_CLUSTER).")
    with contextlib.suppress(redis.exceptions.NoPermissionError):
        # A replica of Redis 6.2 that has lost its primary answers PING, though it refuses every read.
        client.hlen("{episignal:intake:0}:progress")


class RedisStore:
    def __init__(self, client: Client, prefix: str, stage: str, partition: int) -> None:
        self._client = client
        self._tag = f"{{{prefix}episignal:{stage}:{partition}}}:"
        self.fence: int | None = None
        """The offset that its owner takes the state to be at. Reads then fail if it is not."""

    def progress(self) -> Progress:
        offset, pending, version = self._run(_GET, None, ["progress"] * 3, (b"offset", b"pending", b"version"))
        if version is not None and int(version) > STATE_VERSION:
            raise UserError(f"Redis holds state of version {int(version)}, from a later episignal. Upgrade.")
        if offset == _DISCARDING:
            raise UserError("Discarding the state in Redis was cut short. Run `episignal rebuild --discard` again.")
        return Progress(int(offset or 0), pending or b"")

    def discard(self) -> None:
        """Remove the whole partition. Until that is done, no worker will take what is left for its state."""
        progress = self._tag + "progress"
        self.fence = None
        self._client.hset(progress, "offset", _DISCARDING)
        names = (key for key in self._client.scan_iter(self._tag + "*", count=10_000) if key != progress.encode())
        while keys := list(islice(names, _HASHES_A_CALL)):
            self._client.unlink(*keys)
        self._client.unlink(progress)

    def get(self, fields: Sequence[tuple[str, str]]) -> list[bytes | None]:
        values: list[bytes | None] = []
        for start in range(0, len(fields), _FIELDS_A_CALL):
            part = fields[start : start + _FIELDS_A_CALL]
            found = self._run(_GET, self.fence, [name for name, _ in part], [field.encode() for _, field in part])
            values += [value if isinstance(value, bytes) else None for value in found]
        return values

    def get_all(self, hashes: Sequence[str]) -> list[dict[str, bytes]]:
        found = []
        for start in range(0, len(hashes), _HASHES_A_CALL):
            for flat in self._run(_GET_ALL, self.fence, hashes[start : start + _HASHES_A_CALL]):
                found.append(dict(zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True)))
        return found

    def commit(self, expected_offset: int, progress: Progress, writes: Writes) -> None:
        arguments = [b"%d" % progress.offset, progress.pending, b"%d" % STATE_VERSION]
        for fields in writes.values():
            pairs: list[bytes] = []
            deleted = []
            for field, value in fields.items():
                if value is None:
                    deleted.append(field.encode())
                else:
                    pairs += field.encode(), value
            arguments += b"%d" % (len(pairs) // 2), *pairs, b"%d" % len(deleted), *deleted
        self._run(_COMMIT, expected_offset, list(writes), arguments)
        if self.fence is not None:
            self.fence = progress.offset

    def _run(self, script: str, offset: int | None, hashes: Sequence[str], arguments: Sequence[bytes] = ()) -> Any:
        keys = [self._tag + name for name in ("progress", *hashes)]
        joined = orjson.dumps(list(map(len, arguments))), b"".join(arguments)
        try:
            # Sent whole, since redis-py loads a registered script on every node of a cluster, and fails if one is down.
            answer = self._client.eval(script, len(keys), *keys, "" if offset is None else offset, *joined)
        except redis.ResponseError as error:
            if isinstance(error, redis.ReadOnlyError) or "READONLY" in str(error):
                self._reconnect()
            raise
        if isinstance(answer, bytes):
            self._reconnect()
            raise OffsetMovedError(f"expected offset {offset}, found {answer.decode()}")
        return answer

    def _reconnect(self) -> None:
        """After a failover, the pool's connections still lead to the old primary. New ones find its successor."""
        if isinstance(self._client, redis.Redis):
            self._client.connection_pool.disconnect(inuse_connections=False)


def detector_stores(client: Client, prefix: str) -> Iterator[RedisStore]:
    """Without end. The first that has closed no day is not in use."""
    return (RedisStore(client, prefix, "detector", number) for number in count())
