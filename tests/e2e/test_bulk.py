"""`invite import`."""

import csv
import io

import pytest

from rig.provider import sign_in
from rig.web import Browser

CLEAN = "email,role,tenant,ttl\nåsa@acme.example,admin,acme,1d\nbob@acme.example,,globex,\n"
SAVED = {
    "excel": ("\ufeff" + CLEAN.replace("\n", "\r\n")).encode(),
    "semicolons": ("sep=;\r\n" + CLEAN.replace(",", ";")).encode(),
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "title and blank rows": ("New hires, spring,,\n,,,\n" + CLEAN.replace("\n", "\n\n,,,\n")).encode(),
    "odd case": CLEAN.replace("email,role,tenant,ttl", " E-Mail ,ROLE,Tenant,TTL")
    .replace("admin,acme", "Admin,ACME")
    .encode(),
    "duplicates": (CLEAN + "BOB@acme.example,member,globex,7d\n").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
}


@pytest.fixture
def run(stack):
    def run(content, *flags, command=stack.cli):
        (stack.folder / "list.csv").write_bytes(content)
        return command("invite", "import", stack.folder / "list.csv", *flags)

    return run


def test_lists_give_the_clean_result_however_they_were_saved(stack, run):
    stack.start()
    clean = run(CLEAN.encode(), "--dry-run")
    assert [row[:3] for row in csv.reader(io.StringIO(clean))][1:] == [
        ["åsa@acme.example", "acme", "admin"],
        ["bob@acme.example", "globex", "member"],
    ]
    assert {name: run(content, "--dry-run") for name, content in SAVED.items()} == dict.fromkeys(SAVED, clean)
    assert stack.listing("invite", "list") == []
    assert "line 2: is not valid UTF-8" in run(CLEAN.encode("cp1252"), command=stack.cli_error)


def test_every_fault_is_named_and_nobody_is_invited(stack, run):
    stack.start()
    faults = run(
        (
            CLEAN
            + "nobody,,acme,\nc@x.example,,initech,\nd@x.example,,acme,soon\nbob@acme.example,admin,globex,\ne@x.example,,,\n"
        ).encode(),
        command=stack.cli_error,
    )
    for fault in (
        "line 4: email:",
        'line 5: tenant: Tenant "initech"',
        "line 6: ttl:",
        "line 7: repeats the address of line 3",
        "line 8: tenant: is required",
    ):
        assert fault in faults
    assert stack.listing("invite", "list") == []


def test_running_twice_invites_nobody_twice(stack, run, store):
    stack.start(store=store).member("ann@acme.example")
    pasted = (
        '"Doe, Ann" <ann@acme.example>; ' + "\n".join(f"Person {n} <p{n}@acme.example>" for n in range(1500))
    ).encode()
    first = run(pasted, "--tenant", "acme", command=stack.listing)
    assert [row["invited"] for row in first] == [False] + [True] * 1500
    assert sign_in(Browser(), first[-1]["link"], "p1499@acme.example").status == 200
    assert not any(row["invited"] for row in run(pasted, "--tenant", "acme", command=stack.listing))
    assert len(stack.listing("invite", "list")) == 1499
