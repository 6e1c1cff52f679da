from fusecast.report.library import only_lines_and_bars, plotly_script


def bundle(first, kinds):
    modules = f';var a=W((x,y)=>{{y.exports={{moduleType:"trace",name:"{first}"}}}});var b=W((x,y)=>{{y.exports=a()}})'
    return f"{modules};var c=W(()=>{{core.register([{','.join(['b()'] + ['other()'] * (kinds - 1))}])}})"


def test_only_bars_are_registered():
    assert only_lines_and_bars(bundle("bar", 40)) == bundle("bar", 1)


def test_a_bundle_of_another_layout_is_left_whole():
    assert only_lines_and_bars(bundle("box", 40)) == bundle("box", 40)
    assert only_lines_and_bars("var Plotly={}") == "var Plotly={}"


def test_the_installed_bundle_is_trimmed():
    """If this fails after an upgrade of Plotly, reports still work, but open more slowly."""
    assert plotly_script().rpartition(".register([")[2].partition("]")[0].count("()") == 1
