"""Tables in the forms that simulation and optimisation programs export."""

import pytest

import rego_torch as rego

PLATE = rego.Problem({"w": (0, 9)}, minimize="sag", units={"w": "mm", "sag": "mm"})
LEGEND = """#
# 01/02/2024 09:30:18
# The parameters defined in the project are:
# ,P1 - w [{unit}],P12 - Stress, peak [MPa],P2 - sag [mm]
#
# The following header line defines the name of the columns by reference to the parameters.
Name,{keys}
DP 0,{values}
"""


def legend(unit="mm", keys="P1,P12,P2", values="2,99,1.5"):
    return LEGEND.format(unit=unit, keys=keys, values=values)


def results(table):
    return [(t.inputs["w"], t.outputs["sag"]) for t in table.trials.values() if t.status == "done"]


@pytest.mark.parametrize(
    "text",
    [
        '% Model,a.mph\n% Date,"Jul 30 2021, 09:29"\n% w (mm),sag (mm)\n2,1.5\n% Nodes,3\n% 7,8',
        '% w (mm),"sag (mm), Point: (0, 1)"\n2,1.5',
        "% w (mm),at(0, 1) (K),sag (mm),n\n2,300,1.5,7",
        "% Table:   Table 1\n% w (mm)    von Mises stress (MPa)sag (mm)\n2     99      1.5",
        "% w (mm)    sag (mm)    Heat flux (W/(m^2*K))Mean T (K) Top T (K)\n2  1.5  7  8  9",
        "% w (mm)    sag (mm), Point: (0, 1) Mean T (K)\n2     1.5     300\n% 3   4   5",
        "%eval_id interface     w   sag \n1        NO_ID       2   1.5 \n",
        legend(),
        legend().replace("sag [mm]", "sag [mm],checked in May"),
        "NUMBER,VALUE,PARAMS_W\n0,1.5,2",
        legend(keys="P2,P12,P1", values="1.5,99,2"),
        legend().replace(",P", ";P").replace("2,99,1.5", "2;99;1,5").replace("0,2", "0;2"),
        "Name,P1 - w,P2 - sag\nUnits,mm,mm\nDP 0,2,1.5",
        "number,value,params_w,state\n0,1.5,2,COMPLETE",
        "number,value,params_w,user_attrs_sag,state\n0,77,2,1.5,COMPLETE",
        "number,values_mass,values_sag,params_w\n0,77,1.5,2",
        "w \uff08mm\uff09,sag\u3010mm\u3011\n2,1.5",
        "w \uff08mm\uff09 sag \uff08mm\uff09\n2 1.5",
    ],
)
def test_an_export_needs_no_option(read_runs, text):
    assert results(read_runs(text, PLATE)) == [(2, 1.5)]


@pytest.mark.parametrize(
    ("text", "renamed"),
    [
        ("% w (m),sag\n2,1.5", {}),
        ('w,"sag (m), Point: (0, 1)"\n2,1.5', {}),
        ("params_w_m,value\n2,1.5", {}),
        ("w \uff08m\uff09,sag\n2,1.5", {}),
        (legend("m"), {}),
        (legend("m"), {"w": "P1"}),
        (legend("thou").replace("- w", "- Plate width"), {"w": "P1"}),
        (legend("thou").replace("- w", "- Plate width"), {"w": "Plate width"}),
        (legend(), {"sag": "P12"}),
        ('w,"u (m), Point: (0, 1)"\n2,1.5', {"sag": "u (m), Point: (0, 1)"}),
        ("w,u (metres)\n2,1.5", {"sag": "u"}),
    ],
)
def test_its_units_are_checked(read_runs, text, renamed):
    with pytest.raises(ValueError, match="the problem has it in 'mm'"):
        read_runs(text, PLATE, renamed=renamed)


@pytest.mark.parametrize(
    ("ours", "theirs", "is_same"),
    [
        ("kg/m³", "kg m^-3", True),
        ("N/m", "N m^-1", True),
        ("W/(m^2*K)", "W m^-2 K^-1", True),
        ("Hz", "s^-1", True),
        ("°", "degree", True),
        ("N m", "N m^-1", False),
        ("kg/m²", "kg m^-3", False),
    ],
)
def test_a_unit_with_negative_powers(read_runs, ours, theirs, is_same):
    problem = rego.Problem({"w": (0, 9)}, minimize="sag", units={"w": ours})
    if is_same:
        assert results(read_runs(legend(theirs), problem)) == [(2, 1.5)]
    else:
        with pytest.raises(ValueError, match="Nothing is converted"):
            read_runs(legend(theirs), problem)


@pytest.mark.parametrize(
    "text",
    [
        "w,value\n2,1.5",
        "params_w,values_0,values_1\n2,1.5,3",
        "w;% sag\n2;1.5",
        "w;T1 - sag\n2;1.5",
        "sag,in May\n,w\n1,2",
        legend(keys="P1,P12", values="2,99"),
    ],
)
def test_a_column_is_not_guessed(read_runs, text):
    with pytest.raises(ValueError, match="has no column"):
        read_runs(text, PLATE)


def test_a_unit_that_cannot_be_checked_is_pointed_out(read_runs):
    table = read_runs("b (thou),u (mm)\n2,1.5", PLATE, renamed={"w": "b", "sag": "u"})
    assert table.unknown == {"b (thou)": "mm"}


def test_only_the_completed_trials_of_an_optimiser_are_results(read_runs):
    table = read_runs(
        ",number,value,params_w,user_attrs_converged,state\n"
        "0,0,1.5,2,True,COMPLETE\n1,1,,3,,FAIL\n2,2,0.7,4,,PRUNED\n3,3,0,,,FAIL\n"
        "4,4,0.2,5,False,COMPLETE\n5,5,,6,,RUNNING",
        PLATE,
    )
    assert (results(table), list(table.trials)) == ([(2, 1.5)], [2, 3, 6])
    assert (table.unfinished, table.unstarted) == ([4, 7], [5])
    assert table.deduced == {"w": "params_w", "sag": "value"}


def test_a_status_whose_title_is_in_the_row_above(read_runs):
    table = read_runs("inputs,results,converged\nw,sag,\n2,1.5,yes\n3,0.1,no", PLATE)
    assert results(table) == [(2, 1.5)]
