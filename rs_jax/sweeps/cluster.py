"""Blocks on a Dask cluster. Dask schedules and retries; only the client touches the disk."""

import functools
import hashlib
import itertools
import pickle
import warnings
from collections.abc import Generator
from pathlib import Path
from typing import Any

from rs_jax import __version__
from rs_jax.errors import InputError, import_extra
from rs_jax.sweeps.identity import Built
from rs_jax.sweeps.parts import one_line
from rs_jax.sweeps.planning import SweepPlan
from rs_jax.sweeps.work import Job, Outcome, compute

# Enough to keep hundreds of workers busy, without the scheduler holding a whole large sweep.
_BLOCKS_IN_FLIGHT = 1024
_CONNECT_SECONDS = 10
_KEPT_PARTS = 256


def connect(address: str) -> Any:
    distributed = import_extra("distributed", "dask", "Running on a cluster")
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({one_line(error)}). Start one with "
            "`dask scheduler`, and pass the address it prints."
        ) from None


@functools.cache
def _version() -> str:
    """The release and a digest of its files, since ids are made from the client's copy."""
    content = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=lambda path: path.parts):
        content.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({content.hexdigest()[:8]})"


def _on_worker(version: str, job: Job, problem: bytes, method: bytes, stop: bytes) -> Outcome:
    if version != _version():
        return f"A worker has rs-jax {_version()} and the client {version}; install the same."
    from rs_jax.sweeps.packing import unpack

    return compute(job, unpack(problem), unpack(method), unpack(stop))


def compute_on_cluster(plan: SweepPlan, client: Any) -> Generator[tuple[Job, Outcome], None, None]:
    distributed = import_extra("distributed", "dask", "Running on a cluster")
    from rs_jax.sweeps.packing import pack, with_users_code  # cloudpickle comes with Dask

    if not isinstance(client, distributed.Client):
        raise InputError(f"client must be a dask.distributed.Client, not {client!r}.")
    sent: dict[tuple[str, str], Any] = {}
    pending: dict[Any, Job] = {}

    def send(part: Built) -> Any:
        # A task, not scattered data: the scheduler can make it again if its worker dies.
        if part.fingerprint not in sent:
            packed = pack(part.value)
            key = f"rs-jax-part-{hashlib.sha256(packed).hexdigest()}"
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                sent[part.fingerprint] = client.submit(bytes, packed, key=key)
            if len(sent) > _KEPT_PARTS:
                del sent[next(iter(sent))]
        return sent[part.fingerprint]

    tasks, finished = plan.tasks(), distributed.as_completed(loop=client.loop)

    def top_up() -> None:
        for job, *parts in itertools.islice(tasks, _BLOCKS_IN_FLIGHT - len(pending)):
            try:
                packed = [send(part) for part in parts]
            except (pickle.PicklingError, TypeError) as error:
                plan.errors[job.run_id] = f"It cannot be sent to a worker: {one_line(error)}"
                continue
            future = client.submit(_on_worker, _version(), job, *packed, pure=False)
            pending[future] = job
            finished.add(future)

    with with_users_code():
        try:
            top_up()
            for future in finished:
                outcome = _outcome(future, client)
                yield pending.pop(future), outcome
                future.release()
                top_up()
        finally:
            for future in [*pending, *sent.values()]:
                future.release()


def _outcome(future: Any, client: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:  # such as a block that killed every worker it was given to
        if future.cancelled() or client.status != "running":
            raise InputError(
                "The Dask scheduler went away or cancelled the work. Repeat the command; "
                "finished blocks are kept."
            ) from None
        return one_line(error)
