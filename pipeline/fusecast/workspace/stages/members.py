"""The training stages: one per entry of `train.models`, and one for the members that the list lacks."""

import json
import logging
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path

from fusecast.common.errors import InputError, suggest
from fusecast.train import Training
from fusecast.workspace.ledger import Entry, flat
from fusecast.workspace.stages.job import Job
from fusecast.workspace.stages.listing import listed, unlisted
from fusecast.workspace.stages.plan import own_settings
from fusecast.workspace.stages.shared_search import recall_searches, searches_folder, store_searches
from fusecast.workspace.stages.steps import tell
from fusecast.workspace.stages.work import Journal, Work

log = logging.getLogger("fusecast")


def train_listed(work: Work) -> None:
    own = listed(work.workspace)
    name = next((name for name, written in own.items() if written == work.item), None)
    if name is None:
        raise InputError(f"{work.item!r} is not in train.models. {suggest(work.item, own.values())}")
    if name in work.settings.members():
        _train(work, name, work.out, work.entry)
    else:
        work.entry.tags["fusecast.left_out"] = reason = f"the preset {work.settings.preset} skips it"
        (work.out / "skipped.txt").write_text(reason + "\n")


def train_unlisted(work: Work) -> None:
    """Members that were finished before a kill are not trained again."""

    def one(name: str) -> None:
        entry = Entry(name=f"train@{name}", kind="member")
        work.entry.children.append(entry)
        log.info("train@%s", name)
        _train(work, name, work.out / name, entry)
        entry.close("FINISHED")

    names = unlisted(work.workspace, work.settings)
    (work.out / "members.json").write_text(json.dumps(names))
    if work.workers.at_once == 1:
        for name in names:
            one(name)
        return
    with ThreadPoolExecutor(work.workers.at_once) as pool:
        for future in [pool.submit(copy_context().run, one, name) for name in names]:
            future.result()


def _train(work: Work, name: str, folder: Path, entry: Entry) -> None:
    draft, done = work.kept / f"{name}.draft", work.kept / f"{name}.done"
    if not done.exists():
        stored, journal = work.stored, Journal(work.journal.folder / name)
        job = Job(name, stored.examples, stored.cleaned.split, stored.sampling.sampler, work.settings)
        shutil.rmtree(draft, ignore_errors=True)
        if journal:
            log.info("resuming %s after %d finished trials", name, len(journal))
        recall_searches(job.examples, searches := searches_folder(work))
        work.workers.train(job, journal, draft)
        store_searches(job.examples, searches)
        draft.rename(done)
    shutil.copytree(done, folder, dirs_exist_ok=True)

    summary = Training.model_validate_json((done / "training.json").read_bytes())
    entry.params |= flat(own_settings(name, work.settings), "train.")
    entry.add_training(summary)
    tell(summary.notes)
