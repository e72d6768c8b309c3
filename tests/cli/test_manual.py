"""The page on the public interface names every command and flag."""

import re

from manual import page
from released.surface import flags, printed


def test_it_lists_each_commands_flags_and_no_others():
    table, _, rest = page("interface").split("| Command | Flags |")[1].partition("*file flags*")
    rows = dict(re.findall(r"^\| `(\w+)` \| (.*) \|$", table, re.M))
    assert rows.keys() == set(re.findall(r"^    (\w+)", printed("--help"), re.M))
    for command, row in rows.items():
        named = re.findall(r"`(--[\w-]+)`", row.replace("file flags", rest.partition("##")[0]))
        assert set(named) == {line.split()[1] for line in flags(command)}, command
