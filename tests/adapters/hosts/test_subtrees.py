"""Whole queries on every kind of host, against the embedded engine."""

import io
import random
from collections import Counter
from decimal import Decimal

import pytest

import kgopt
from kgopt.adapters.hosts.subtrees import planner
from kgopt.algebra.rdf.terms import XSD, BlankNode, Literal
from kgopt.algebra.rdf.values import to_number, to_term
from kgopt.api.results import sheet_of
from kgopt.optimizer.pushdown import aggregation, paths
from kgopt.testbed.hosts import KINDS, n_triples
from tests.adapters.hosts.generated import GENERATED, PREFIX, Queries, ex, skewed_graph

pytestmark = pytest.mark.filterwarnings("ignore::kgopt.algebra.errors.QueryWarning")


def attributes():
    chance = random.Random(0)
    names = ["Saint Ann", 'The "Saint"', "st. Bo", "Köln", "a\nSaint"]
    for i in range(24):
        node = ex(f"n{i}")
        yield node, ex("price"), to_term(Decimal(chance.randrange(1, 9999)) / 100)
        yield node, ex("mass"), to_term(chance.random() * 1000)
        yield node, ex("born"), Literal(f"19{chance.randrange(10, 99)}-03-{i + 1:02}", XSD + "date")
        yield node, ex("name"), Literal.tagged(names[i % 5], ("en", "de", "en-GB")[i % 3])
    odd = [to_term(3), Literal("many"), ex("n1"), to_term(Decimal("0.123456789")), to_term(2.5)]
    yield from ((ex(f"n{i % 3}"), ex("odd"), term) for i, term in enumerate(odd))
    yield from [(ex("n0"), ex("part"), BlankNode("b")), (BlankNode("b"), ex("age"), to_term(1))]


TRIPLES = [*skewed_graph(), *attributes()]
QUICK = ["duckdb-ids", "postgresql", "sqlite", "oxigraph", "rdflib"]
SLOW = ["duckdb", "postgresql-ids", "mariadb", "portable-ids", "virtuoso", "jena"]
HOSTS = [*QUICK, *(pytest.param(kind, marks=pytest.mark.slow) for kind in SLOW)]
# SQL computes each of these in one statement.
WHOLE = {
    "optional": "SELECT (COUNT(*) AS ?n) (COUNT(?c) AS ?m) { ?a :p ?b OPTIONAL { ?b :q ?c } }",
    "union": "SELECT ?b (COUNT(DISTINCT ?a) AS ?n) { { ?a :p ?b } UNION { ?b :q ?a } ?b a ?t } "
    "GROUP BY ?b HAVING (COUNT(*) > 2)",
    "uneven union": "SELECT * { { ?a :s ?b } UNION { ?a :r ?b } UNION { ?c :s ?a } }",
    "negation": "SELECT (COUNT(*) AS ?n) { ?a :p ?b FILTER NOT EXISTS { ?b :q ?c } "
    "MINUS { ?a a :C1 } }",
    "pairs": "SELECT ?t (COUNT(*) AS ?n) (SUM(IF(BOUND(?c), 1, 0)) AS ?m) { ?a :p ?x . ?b :p ?x . "
    "?b a ?t FILTER(?a != ?b) OPTIONAL { ?b :r ?c } } GROUP BY ?t",
    "sums": "SELECT ?t (SUM(?x) AS ?s) (AVG(?m) AS ?v) (SUM(?n) AS ?w) { ?a a ?t ; :price ?x ; "
    ":mass ?m ; :age ?n . ?b :p ?a } GROUP BY ?t",
    "a sum of nothing": "SELECT (SUM(?x) AS ?s) (AVG(?x) AS ?v) (COUNT(*) AS ?n) "
    "{ { ?a :none ?b . ?c :none ?b } UNION { ?a :nor ?b } ?a :price ?x }",
    "nested": "SELECT ?n (COUNT(*) AS ?m) { SELECT ?a (COUNT(?b) AS ?n) { ?a :p ?b } GROUP BY ?a } "
    "GROUP BY ?n",
    "fallback": "SELECT * { ?a a :C0 OPTIONAL { ?a :s ?b } OPTIONAL { ?a :r ?b } }",
    "a step or none": "SELECT * { ?a :s ?b . ?b (:p|^:q)? ?c . ?c a ?t }",
    "language": 'SELECT * { ?a :name ?x FILTER(LANG(?x) = "de" || !isLiteral(?x)) }',
}
OTHERS = {
    "top counts": "SELECT ?b (COUNT(*) AS ?n) { ?a :p ?b } GROUP BY ?b "
    "ORDER BY DESC(?n) ?b LIMIT 4",
    "top sums": "SELECT ?b (AVG(?x) AS ?v) { ?a :p ?b ; :price ?x } GROUP BY ?b ORDER BY ?v ?b "
    "LIMIT 3",
    "top dates": "SELECT * { ?a :born ?d OPTIONAL { ?a :s ?b } } ORDER BY DESC(?d) ?b LIMIT 3",
    "top nodes": "SELECT DISTINCT ?a { ?a :p ?b } ORDER BY ?a LIMIT 5 OFFSET 1",
    "extremes": "SELECT ?t (MIN(?d) AS ?l) (MAX(?x) AS ?h) { ?a a ?t ; :born ?d ; :price ?x } "
    "GROUP BY ?t",
    "odd sums": "SELECT ?a (SUM(?x) AS ?s) (COUNT(*) AS ?n) { ?a :odd ?x } GROUP BY ?a",
    "quotient": "SELECT ?a (?n / 2 AS ?half) { ?a :age ?n ; a :C1 }",
    "regex": 'SELECT * { ?a :name ?x FILTER(REGEX(?x, "^(st[.]?|saint) ", "i")) }',
    "contains": 'SELECT * { ?a :name ?x FILTER(CONTAINS(LCASE(?x), "saint")) }',
    "range": 'SELECT * { ?a :name ?x FILTER(!LANGMATCHES(LANG(?x), "EN")) }',
    "values": "SELECT ?b (COUNT(?a) AS ?n) { VALUES ?b { :n0 :n3 :nobody } "
    "OPTIONAL { ?a :p ?b } } GROUP BY ?b",
    "constant": "SELECT * { BIND(:n1 AS ?b) ?a :p ?b ; :age ?n }",
    "closure": "SELECT ?a (COUNT(*) AS ?n) { ?a a :C0 ; (:r|^:s)+ ?b } GROUP BY ?a",
    "empty walks": "SELECT * { ?a :s ?b . ?b :r* ?c . ?c a ?t }",
    "top partners": "SELECT ?a ?b { ?a a :C0 OPTIONAL { { SELECT * { ?a :p ?b } ORDER BY ?b ?a "
    "LIMIT 9 } } } ORDER BY ?a ?b",
    "all but the top": "SELECT ?a { ?a a :C0 MINUS { SELECT ?a { ?a :p ?b } ORDER BY ?a "
    "LIMIT 4 } } ORDER BY ?a",
    "a constant under MINUS": "SELECT * { ?a :s ?b MINUS { ?c :p ?b FILTER(?b = :n0) } }",
    "a constant under EXISTS": "SELECT * { ?a a :C0 FILTER EXISTS { ?a :p ?b FILTER(?a = :n1) } }",
    "a filter after VALUES and OPTIONAL": "SELECT * { VALUES ?a { :n1 :n2 :nobody } "
    "OPTIONAL { ?a :s ?b } FILTER(?a != :n1) }",
    "a filter after BIND and OPTIONAL": "SELECT * { ?a :r ?b BIND(1 AS ?one) "
    "OPTIONAL { ?a :s ?c } FILTER(?a != :n0) }",
    "groups under MINUS": "SELECT * { ?a a :C0 MINUS { SELECT ?a { ?b :p ?a } GROUP BY ?a "
    "HAVING (COUNT(*) > 2) } }",
    "BIND under OPTIONAL": "SELECT * { ?a :r ?b OPTIONAL { ?a :age ?n "
    'BIND(IF(?n > 4, "old", "young") AS ?k) } }',
    "lists that share nothing": "SELECT (COUNT(*) AS ?n) { VALUES ?a { :n1 :n2 } ?a :p ?b "
    "FILTER(?a = :n0) }",
    "no step from a literal": "SELECT * { :n0 :odd/:p? ?b }",
    "no steps from a literal": "SELECT * { :n1 :price ?x . ?a :price* ?x }",
    "a join on an OPTIONAL's variable": "SELECT * { ?b :r ?x OPTIONAL { ?x :q ?c } "
    "{ ?a :s ?d } UNION { ?d :s ?a } ?c :p ?d }",
    "exists alone": "SELECT (COUNT(*) AS ?n) { FILTER NOT EXISTS { ?a :p ?b } }",
    "exists after BIND": "SELECT ?a { BIND(:nobody AS ?a) FILTER EXISTS { ?a :p ?b } }",
    "from a constant": "SELECT * { ?a :q* :n2 }",
    "blank nodes": "SELECT ?n { :n0 :part+ ?b . ?b :age ?n }",
    "construct": "CONSTRUCT { ?b :from ?a } { ?a :r ?b OPTIONAL { ?b :s ?c } }",
}


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    path = tmp_path_factory.mktemp("subtrees") / "kg.duckdb"
    kgopt.load(path, [io.BytesIO(n_triples(TRIPLES).encode())], format="ntriples")
    with kgopt.connect(path) as kg:
        yield kg


@pytest.fixture(scope="module", params=HOSTS)
def kg(request, tmp_path_factory):
    """With no catalog."""
    with (
        KINDS[request.param](TRIPLES, tmp_path_factory.mktemp("host")) as target,
        kgopt.connect(None, target) as connection,
    ):
        yield connection


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(planner, "CHEAP_TRANSFER", 0)
    monkeypatch.setattr(aggregation, "WORTH_PLANNING", 0)
    monkeypatch.setattr(aggregation, "CLEAR_GAIN", 0)


def table(result, ordered=False, typed=True):
    def cell(term):
        number = to_number(term) if isinstance(term, Literal) else term
        if not isinstance(number, int | float | Decimal):
            return term and ("_" if isinstance(term, BlankNode) else term.key)
        return f"{float(number):.12g}", typed and isinstance(number, float)

    rows = [
        dict(zip(result.variables, map(cell, row), strict=True)) for row in sheet_of(result).rows
    ]
    return rows if ordered else Counter(frozenset(row.items()) for row in rows)


def assert_same(kg, loaded, sparql):
    ordered = "ORDER BY" in sparql
    result = kg.query(sparql)
    typed = result.plan.backend != "endpoint"  # Virtuoso's mean of doubles is a decimal.
    assert table(result, ordered, typed) == table(loaded.query(sparql), ordered, typed), sparql
    return result


@pytest.mark.parametrize("name", WHOLE | OTHERS)
def test_answers_equal_the_embedded_engines(kg, loaded, name, as_if_large):
    plan = assert_same(kg, loaded, PREFIX + (WHOLE | OTHERS)[name]).plan
    if name in WHOLE and plan.backend in ("duckdb", "postgresql", "spark", "oxigraph"):
        assert (plan.tree.operator, plan.tree.children) == ("Remote", ())


def test_generated_patterns_are_counted_before_they_are_joined(kg, loaded, as_if_large):
    for seed in range(100, 100 + GENERATED // 2):
        body = "{" + Queries(seed).query(depth=1 + seed % 2).partition("{")[2]
        key = "?a" * (seed % 3 > 0)
        head = f"SELECT {key} (COUNT(*) AS ?n) (COUNT(?v2) AS ?m)"
        assert_same(kg, loaded, f"{PREFIX}{head} {body} {key and 'GROUP BY ?a'}")


def test_generated_paths_match_each_pair_once(kg, loaded):
    for sparql in (Queries(seed).path_query() for seed in range(GENERATED)):
        # Oxigraph finds no walk of zero steps from an IRI that the store lacks.
        if ":nobody" not in sparql or kg.plan(sparql).backend != "oxigraph":
            assert_same(kg, loaded, sparql)


@pytest.mark.parametrize(
    "kind", ["duckdb", "postgresql", pytest.param("virtuoso", marks=pytest.mark.slow)]
)
def test_the_host_follows_a_path_unless_its_pairs_may_explode(kind, loaded, tmp_path, monkeypatch):
    monkeypatch.setattr(paths, "FEW_STARTS", 0)
    on_the_host = {
        "?a :p* :n2 ; :age ?n": kind != "duckdb",  # Long walks need an index.
        ":n0 :r+ ?b": True,
        "?a a :C0 ; :r+ ?b": True,
        "?a a :C0 ; :p+ ?b": False,
    }
    with KINDS[kind](TRIPLES, tmp_path) as target, kgopt.connect(loaded._path, target) as kg:
        for body, expected in on_the_host.items():
            plan = assert_same(kg, loaded, f"{PREFIX}SELECT * {{ {body} }}").plan
            assert (plan.tree.operator == "Remote") == expected, body


@pytest.mark.slow
def test_spark_computes_whole_queries(loaded, tmp_path, as_if_large):
    """Only a few, since each statement takes it seconds."""
    with KINDS["spark"](TRIPLES, tmp_path) as table, kgopt.connect(loaded._path, table) as kg:
        for name in ("pairs", "negation", "uneven union", "sums", "a step or none"):
            assert assert_same(kg, loaded, PREFIX + WHOLE[name]).plan.tree.operator == "Remote"
        for name in ("top dates", "extremes", "regex"):
            assert_same(kg, loaded, PREFIX + OTHERS[name])


def test_only_the_top_rows_leave_the_database(tmp_path, as_if_large):
    with KINDS["duckdb"](TRIPLES, tmp_path) as target, kgopt.connect(None, target) as kg:
        for name in ("top counts", "top sums", "top nodes"):
            step = kg.plan(PREFIX + OTHERS[name], analyze=True).tree
            while step.children:
                (step,) = step.children
            assert (step.operator, step.actual_rows <= 6) == ("Remote", True), name


def test_decimals_are_summed_exactly_in_sql(tmp_path, loaded, as_if_large):
    sparql = f"{PREFIX}SELECT (SUM(?x) AS ?s) {{ ?a :price ?x . ?b :p ?a }}"
    with KINDS["sqlite"](TRIPLES, tmp_path) as target, kgopt.connect(None, target) as kg:
        assert kg.query(sparql).value == loaded.query(sparql).value
        assert "sum(" in kg.rewrite(sparql)


def test_a_query_that_the_host_computes_whole_shows_its_rows_and_time(tmp_path, loaded):
    sparql = PREFIX + WHOLE["fallback"]
    with KINDS["oxigraph"](TRIPLES, tmp_path) as target, kgopt.connect(None, target) as kg:
        step = kg.plan(sparql, analyze=True).tree
    assert (step.operator, step.actual_rows) == ("Remote", len(loaded.query(sparql).rows))
    assert step.seconds > 0


@pytest.mark.parametrize("test", ['CONTAINS(?x, "aint")', 'REGEX(STR(?x), "^saint", "i")'])
def test_a_catalog_estimates_a_search_that_sql_only_narrows(tmp_path, loaded, test):
    sparql = f"{PREFIX}SELECT * {{ ?a a :C0 ; :name ?x FILTER({test}) }}"
    with KINDS["duckdb"](TRIPLES, tmp_path) as target, kgopt.connect(loaded._path, target) as kg:
        assert assert_same(kg, loaded, sparql).rows


@pytest.mark.slow
def test_a_part_that_virtuoso_gets_wrong_under_graph_is_warned_of(tmp_path):
    with (
        KINDS["virtuoso"](TRIPLES, tmp_path) as target,
        kgopt.connect(None, target) as kg,
        pytest.warns(kgopt.QueryWarning, match="under GRAPH"),
    ):
        kg.query(PREFIX + "SELECT * { GRAPH ?g { :n0 :s+ ?b } }")


@pytest.mark.slow
def test_virtuoso_lists_the_objects_of_any_predicate_before_it_groups_them(tmp_path, loaded):
    """Otherwise it loses rows, though only on a graph of millions of triples."""
    sparql = "SELECT ?o (COUNT(*) AS ?n) { ?s ?p ?o FILTER(isIRI(?o)) } GROUP BY ?o"
    with KINDS["virtuoso"](TRIPLES, tmp_path) as target, kgopt.connect(None, target) as kg:
        assert_same(kg, loaded, sparql)
        assert " LIMIT " in kg.rewrite(sparql)
