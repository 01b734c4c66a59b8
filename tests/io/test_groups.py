from pathlib import Path

import pytest

from torchsponge import SpongeWarning
from torchsponge.io.groups import read_groups

CASES = Path(__file__).with_name("cases")
GROUPS = {"a": "x", "b": "x", "c": "y"}


@pytest.mark.parametrize(
    "text",
    [
        "a,x\nb,x\nc,y",
        "who,what\na,x\nb,x\nc,y",
        "x,a\nx,b\ny,c",
        ",0\na,x\nb,x\nc,y",
        "Id,Label,modularity_class\na,Ann,x\nb,Bob,x\nc,Cy,y",
        "n,who,full,side\n1,a,Ann,x\n2,b,Bob,x\n3,c,Cy,y",
        "Symbol,GICS Sub-Industry,GICS Sector\na,p,x\nb,q,x\nc,q,y",
        '"party" "age"\n"a" "x" 1\n"b" "x" 2\n"c" "y" 3',
        "node,group\na,x\nb,x\nc,y\na,x\nd,",
    ],
)
def test_the_two_columns_are_found(text, save):
    found = read_groups(save(text), list("abcd"), strict=True)
    assert (found.groups, found.unknown, found.conflicts) == (GROUPS, [], {})


def test_a_column_of_names_is_no_column_of_groups():
    path, nodes = CASES / "cats_industry.csv", ["Alice", "Emma"]
    assert read_groups(path, nodes).groups == {"Alice": "Tech", "Emma": "Oil"}
    assert read_groups(path, nodes, column="name").groups["Emma"] == "Emma Inc"


def test_the_header_tells_numbered_nodes_from_numbered_groups():
    found = read_groups(CASES / "cats_swapped_num.csv", list("1234"))
    assert found.groups == {"1": "1", "2": "1", "3": "2", "4": "2"}


def test_groups_that_differ_in_case_are_pointed_out():
    with pytest.warns(SpongeWarning, match="'NORTH' and 'North'.*two groups"):
        assert read_groups(CASES / "cats_case.csv", ["Alice", "Bob"]).groups["Bob"] == "North"


def test_a_choice_of_columns_is_pointed_out(save):
    with pytest.warns(SpongeWarning, match="from 'p', of 'p', 'q'.*category_column=COLUMN"):
        assert read_groups(save("who,p,q\na,x,1\nb,x,2\nc,y,2"), list("abc")).groups == GROUPS


def test_names_that_were_respelled_still_match(save):
    text = "% change,1.0\n'@ann,1\n7.0,2\n'x,2"
    found = read_groups(save(text), ["% change", "@ann", "7", "'x"])
    assert found.groups == {"% change": "1", "@ann": "1", "7": "2", "'x": "2"}


@pytest.mark.parametrize("text", ["node,group\nz,w\na,x\nb,y", "z,w\na,x\nb,y", "z,x\na,x\nb,y"])
def test_names_that_are_no_nodes_are_reported_or_refused(text, save):
    assert read_groups(save(text), list("ab")).unknown == ["z"]
    with pytest.raises(ValueError, match="1 name.*no nodes.*'z'"):
        read_groups(save(text), list("ab"), strict=True)


def test_a_node_with_two_groups_is_reported_or_refused(save):
    path = save("a,x\nb,x\na,y")
    with pytest.warns(SpongeWarning, match="'a' with 'x', 'y'"):
        found = read_groups(path, list("ab"))
    assert (found.groups, found.conflicts) == ({"b": "x"}, {"a": ["x", "y"]})
    with pytest.raises(ValueError, match="'a' with 'x', 'y'"):
        read_groups(path, list("ab"), strict=True)
