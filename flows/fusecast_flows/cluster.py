"""Members, trials, batches of series, cut-offs and partitions on a Dask cluster.

All travels with the task. Only a large table's partitions need a disk that the workers share.
"""

import ipaddress
import logging
import pickle
import tempfile
import threading
import time
import uuid
from collections import UserDict
from collections.abc import Callable, Iterable, Iterator, MutableMapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from distributed import Future, KilledWorker, get_worker, worker_client
from distributed.client import FutureCancelledError
from prefect_dask.client import PrefectDaskClient

from fusecast.forecast.model import Model
from fusecast.large.tasks import Piece
from fusecast.models.catalogue import is_network
from fusecast.settings.drivers import Cluster
from fusecast.version import __version__
from fusecast.workspace.faults import Fault
from fusecast.workspace.sockets import require_server
from fusecast.workspace.stages.job import Job
from fusecast.workspace.stages.work import Workers
from fusecast_flows.packing import files_in, packed, write_files
from fusecast_flows.tasks import as_task

POLL = 2.0  # seconds between looks at the cluster's health
_one_network = threading.Lock()  # starting TensorFlow mutes the whole process, which must not be nested


@contextmanager
def connect(options: Cluster, api: str | None) -> Iterator["DaskWorkers"]:
    address = str(options.address) if "://" in str(options.address) else f"tcp://{options.address}"
    require_server(address, "Dask scheduler", "cluster.address")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with PrefectDaskClient(address, set_as_default=False, timeout=20) as client:
        # Workers on other machines cannot report to an API on this one's loopback.
        reporting = api is not None and (_is_loopback(address) or not _is_loopback(api))
        workers = DaskWorkers(client, options.patience, reporting)
        workers.check()
        yield workers


class DaskWorkers(Workers):
    """Dask gives a lost worker's tasks to another, and seeds make the second attempt equal to the first."""

    at_once = 16

    def __init__(self, client: PrefectDaskClient, patience: float, reporting: bool) -> None:
        self.client, self.patience, self.reporting = client, patience, reporting

    def check(self) -> None:
        def installed() -> str:  # a local function travels whole, so it also runs where Fusecast is missing
            try:
                from fusecast.version import __version__
            except ImportError:
                return "no version"
            return __version__

        for worker, version in self.client.run(installed, on_error="ignore").items():
            if version != __version__:
                raise Fault(
                    f"The worker {worker} has {version} of Fusecast, and this is {__version__}. Copy this release's "
                    "source folder there, run `pip install '.[cluster]'` in it, and restart the worker."
                )

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        # The function holds the data, so it is sent once. As a task's result it survives the loss of a worker.
        shared = self.client.submit(bytes, packed(function), key=f"data-{uuid.uuid4().hex}")
        name = "batch" if _forecasts(function) else "trial"
        futures = [self._submit(name, _trial, shared, pickle.dumps(item)) for item in items]
        return [self._result(future) for future in futures]

    def as_finished(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        shared = self.client.submit(bytes, packed(function), key=f"data-{uuid.uuid4().hex}")
        name, work = ("partition", _trial) if isinstance(function, Piece) else ("cutoff", _cutoff)
        waiting = {at: self._submit(name, work, shared, pickle.dumps(item)) for at, item in enumerate(items)}
        while waiting:
            self._patiently(lambda: _await_any(waiting.values()))
            # Those that succeeded come first, so that they are kept if another has failed.
            done = sorted((future.status != "finished", at) for at, future in waiting.items() if future.done())
            for _, at in done:
                yield at, self._result(waiting.pop(at))

    def train(self, job: Job, journal: MutableMapping[str, str], folder: Path) -> None:
        topic = f"fusecast-{uuid.uuid4().hex}"
        self.client.subscribe_topic(topic, lambda event: journal.update(event[1]))
        future = self._submit(f"member-{job.name}", _member, pickle.dumps((job, dict(journal))), topic)
        files = self._result(future)
        self.client.unsubscribe_topic(topic)
        write_files(files, folder)

    def _submit(self, name: str, function: Callable[..., Any], *args: Any) -> Future:
        work = as_task(name, function) if self.reporting else function
        return self.client.submit(work, *args, key=f"{name}-{uuid.uuid4().hex}", pure=False)

    def _result(self, future: Future) -> Any:
        return self._patiently(lambda: future.result(timeout=POLL))

    def _patiently(self, attempt: Callable[[], Any]) -> Any:
        staffed = time.monotonic()
        while time.monotonic() - staffed < self.patience:
            try:
                return attempt()
            except TimeoutError:
                if self.client.status == "running" and self.client.nthreads():
                    staffed = time.monotonic()
            except KilledWorker:
                raise Fault(
                    "Worker after worker died on the same task. Give them more memory, and run again."
                ) from None
            except FutureCancelledError:
                raise ConnectionError("The Dask scheduler was lost. Run again; finished work is kept.") from None
        raise ConnectionError(
            f"The Dask cluster has had no worker for {self.patience:g} s. Start one; finished work is kept."
        )


class _ReportedJournal(UserDict[str, str]):
    """Sends each finished trial home, where it outlives a kill."""

    topic: str | None = None

    def __setitem__(self, key: str, value: str) -> None:
        super().__setitem__(key, value)
        if self.topic:
            get_worker().log_event(self.topic, {key: value})


def _forecasts(function: Callable[[Any], Any]) -> bool:
    return any(isinstance(each, Model) for each in getattr(function, "args", ()))


def _trial(function: bytes, item: bytes) -> Any:
    return pickle.loads(function)(pickle.loads(item))


def _await_any(futures: Iterable[Future]) -> None:
    deadline = time.monotonic() + POLL
    while not any(future.done() for future in futures):
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(POLL / 20)


def _cutoff(function: bytes, item: bytes) -> Any:
    replay = pickle.loads(function)
    with _one_network if any(map(is_network, replay.settings.members())) else nullcontext():
        return replay(pickle.loads(item))


def _spread(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """From a worker. It gives up its thread while it waits, so even one worker gets through."""
    shared = packed(function)
    with worker_client() as client:
        keyed = {f"trial-{uuid.uuid4().hex}": pickle.dumps(item) for item in items}
        return client.gather([client.submit(_trial, shared, item, key=key) for key, item in keyed.items()])


def _member(parcel: bytes, topic: str) -> dict[str, bytes]:
    job, finished = pickle.loads(parcel)
    journal = _ReportedJournal(finished)
    journal.topic = topic
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "member")
        if is_network(job.name):
            with _one_network:
                job.run(journal, map, folder)
        else:
            job.run(journal, _spread, folder)
        return files_in(folder)


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
