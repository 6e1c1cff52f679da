"""The addresses in FUSECAST_ALERT_URL, reached through Apprise.

An address is a secret, and Apprise and the libraries below it log it. So each message is sent by a child process whose
output goes nowhere. Unlike a thread, that can also be ended when a receiver hangs.
"""

import json
import os
import re
import subprocess
import sys

VARIABLE = "FUSECAST_ALERT_URL"
PATIENCE = 30  # seconds for one message
NOT_AN_ADDRESS = 3  # the child's exit code
# A comma may also stand within an address, as between the recipients of a mail.
BETWEEN_ADDRESSES = re.compile(r"[\s,]+(?=[\w+.-]+://)")
# Chat services would call everyone for a series of such a name. A space of no width keeps it text.
MENTION = re.compile(r"(@(?=everyone|here|channel|all\b|room)|<(?=[!@#]))")


def addresses() -> list[str]:
    return [each for each in BETWEEN_ADDRESSES.split(os.environ.get(VARIABLE, "").strip(", \t\r\n")) if each]


def send(address: str, title: str, body: str, mood: str) -> str | None:
    """Returns what went wrong, in words that hold nothing of the address. `mood` is one of Apprise's types."""
    title, body = (MENTION.sub("\\1\u200b", text) for text in (title, body))
    try:
        code = subprocess.run(
            [sys.executable, "-P", __file__],
            input=json.dumps([address, title, body, mood]).encode(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            timeout=PATIENCE,
        ).returncode
    except subprocess.TimeoutExpired:
        return f"it did not answer in {PATIENCE} s"
    if code == NOT_AN_ADDRESS:
        return "Apprise does not know such an address"
    return "it cannot be reached, or refused" if code else None


def _notify(address: str, title: str, body: str, mood: str) -> int:
    from apprise import Apprise, AppriseAsset, NotifyFormat

    apprise = Apprise(asset=AppriseAsset(app_id="Fusecast", interpret_emojis=False, async_mode=False))
    if not apprise.add([address]):
        return NOT_AN_ADDRESS
    # Told that this is plain text, Apprise escapes it for receivers of HTML or Markdown.
    return 0 if apprise.notify(body, title, notify_type=mood, body_format=NotifyFormat.TEXT) else 1


if __name__ == "__main__":
    sys.exit(_notify(*json.load(sys.stdin)))
