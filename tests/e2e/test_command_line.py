"""What holds for every command."""

import re
import subprocess

from rig.gate import anteroom, output_of
from rig.process import tool


def help_pages(*command):
    page = output_of(anteroom(*command, "--help"))
    yield command, page
    listed = page.partition("Commands:\n")[2].partition("\n\n")[0]
    for name in re.findall(r"^  (?!help)(\S+)", listed, re.MULTILINE):
        yield from help_pages(*command, name)


def test_every_flag_has_its_variable():
    flags = [
        (flag, page)
        for _, page in help_pages()
        for flag in re.findall(r"^ +(?:-\w, )?--(?!help|version)([\w-]+)", page, re.MULTILINE)
    ]
    assert len(flags) > 100
    for flag, page in flags:
        assert f"[env: ANTEROOM_{flag.upper().replace('-', '_')}]" in page, flag


def test_every_listing_prints_json_and_a_table(stack):
    stack.start(features=["Tokens"]).member()
    stack.invite(), stack.token(), stack.cli("client", "create", "--name", "media")
    listings = [command for command, _ in help_pages() if command[-1:] == ("list",)]
    assert len(listings) == 8
    for command in listings:
        flags = ["--tenant", "acme"] if command[0] in ("member", "session", "token") else []
        rows = stack.listing(*command, *flags)
        assert rows and len(stack.cli(*command, *flags).splitlines()) == len(rows) + 1, command


def test_completions_complete():
    script = output_of(anteroom("completions", "bash"))
    ask = 'COMP_WORDS=(anteroom invite rev); COMP_CWORD=2; _anteroom anteroom rev invite; echo "${COMPREPLY[@]}"'
    done = subprocess.run([tool("bash")], input=f"{script}\n{ask}", capture_output=True, text=True)
    assert output_of(done) == "revoke"
