"""Holds the code to what docs/architecture.md says of it."""

import re
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGE = (ROOT / "docs/architecture.md").read_text()
FOLDERS = re.findall(r"^\| `([a-z_/]+)/` \|", PAGE, re.M)
CODE = sorted(path.relative_to(ROOT) for top in {folder.split("/")[0] for folder in FOLDERS}
              for path in (ROOT / top).rglob("*") if path.suffix in (".h", ".cpp"))


def text_of(file):
    return (ROOT / file).read_text()


def source_of(header):
    """The one beside it or, for a loose header, the one in a folder below."""
    beside = header.with_suffix(".cpp")
    if beside in CODE or str(header.parent) in FOLDERS:
        return beside
    source, = (file for file in CODE if file.name == beside.name and file.parent.parent == header.parent)
    return source


def folder_of(file):
    # The list of verbs lies beside what they are made of, and main uses it.
    if str(file.with_suffix("")) in ("tools/aofctl/all_verbs", "tools/aofctl/main"):
        return "tools/aofctl/verbs"
    if str(file) == "tools/aofd/main.cpp":
        return "tools/aofd/http"
    return str(source_of(file).parent)


class Layout(unittest.TestCase):
    def test_no_include_runs_back_up(self):
        for file in CODE:
            for included in re.findall(r'^#include (?:<aofkit/|")([^>"]+)', text_of(file), re.M):
                self.assertLessEqual(FOLDERS.index(folder_of(Path(included))), FOLDERS.index(folder_of(file)), f"{file} includes {included}")

    def test_each_source_has_a_header_of_its_name(self):
        sources = {source_of(file) for file in CODE if file.suffix == ".h"}
        self.assertEqual([file for file in CODE if file.suffix == ".cpp" and file.stem != "main" and file not in sources], [])

    def test_only_public_headers_lie_loose(self):
        for folder in ("aofdir", "archive"):
            public = re.search(r"PUBLIC_HEADERS ([^)]*)", text_of(f"{folder}/CMakeLists.txt"))[1].split()
            self.assertEqual([file.name for file in CODE if str(file.parent) == folder], sorted(public))

    def test_every_file_that_the_page_names_is_there(self):
        for path in re.findall(r"`([a-z_/]+/[a-z_]+\.(?:h|cpp|py))`", PAGE):
            self.assertTrue((ROOT / path).exists(), path)

    def test_every_link_in_the_manual_leads_somewhere(self):
        for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
            for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
                self.assertTrue((target := page.parent / file if file else page).exists(), (page, file))
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else []
                self.assertTrue(not anchor or anchor in (re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings), (page, file, anchor))

    def test_only_the_archive_reads_its_keys(self):
        readers = {file.parts[0] for file in CODE if "manifest/archive_keys.h" in text_of(file)}
        self.assertEqual(readers, {"manifest", "archive"})

    def test_the_library_spells_aofctls_commands_in_one_file(self):
        spellers = [str(file) for file in CODE if file.parts[0] != "tools" and re.search(r'"[^"\n]*aofctl (?!or aofd)', text_of(file))]
        self.assertEqual(spellers, ["aofdir/locate/remedy.cpp"])

    def test_no_two_headers_define_a_type_of_one_name(self):
        """The linker would take one's functions for the other's, without a word."""
        names = [(file.parts[0] == "tools", name) for file in CODE if file.suffix == ".h"
                 for name in re.findall(r"^(?:struct|class|enum class) (\w+)\b(?!::)[^;\n]*\{", text_of(file), re.M)]
        self.assertEqual({name for name in names if names.count(name) > 1}, set())
