"""GRAPH, FROM and the default graph, against the specification's graph-by-graph definition."""

import io
import random
from collections import defaultdict

import pyoxigraph as ox
import pytest

import kgopt
from kgopt.algebra.rdf.terms import IRI, Variable
from kgopt.algebra.rdf.values import XSD_INTEGER
from kgopt.algebra.sparql import parse
from kgopt.algebra.tree import nodes
from tests.api.querying.answers import comparable, from_oxigraph, rows_of_kgopt
from tests.api.querying.random_queries import PROLOGUE, WildQueries, graph
from tests.api.querying.reference import Reference, joined
from tests.api.querying.test_against_reference import ways

pytestmark = pytest.mark.filterwarnings("ignore::kgopt.QueryWarning")

NAMES = [":g1", ":g2", ":n1", ":n2", ":empty"]  # A graph's name may be a node too.
EMPTY = IRI("http://example.org/empty")


def trig():
    """Each triple is in one or two graphs, of which one has many and one has few."""
    rng, places = random.Random(1), ["", "", ":g1", ":g1", ":g1", ":g2", ":g2", ":n1"]
    lines = graph().splitlines()[1:]
    quads = [f"{name} {{ {line} }}" for line in lines for name in rng.sample(places, 2)]
    return "\n".join([PROLOGUE, *quads, ":n2 { :n2 :p :n1 }"]).encode()


class DatasetReference(Reference):
    def __init__(self, triples, named):
        super().__init__(triples)
        self.named = named

    def rows(self, node, outer):
        if not isinstance(node, nodes.Graph):
            return super().rows(node, outer)
        rows, is_variable = [], isinstance(node.name, Variable)
        for name, triples in self.named.items():
            if is_variable or name == node.name:
                found = DatasetReference(triples, self.named).rows(node.source, outer)
                rows += joined(found, [{node.name: name} if is_variable else {}])
        return rows


class GraphQueries(WildQueries):
    def general_query(self):
        clause = self.choice(["", "", "", self._clause()])
        text = super().general_query()
        start = text.index(self.outermost)
        return f"{text[:start]}{clause} {text[start:]}"

    def _clause(self):
        names = self.choices([*NAMES, ":unknown"], k=self.randint(1, 4))
        return " ".join(f"FROM {self.choice(['', 'NAMED'])} {name}" for name in names)

    def _group(self, depth):
        text = super()._group(depth)
        if self.random() < (0.6 if depth == 2 else 0.15):
            text = f"{{ GRAPH {self._name()} {text} }}"
        if depth == 2:
            self.outermost = text
        return text

    def _name(self):
        return self.choice(["?g", "?g", "?g", "?h", "?a", ":g1", self.choice(NAMES), ":unknown"])

    def _element(self, depth):
        if self.random() < 0.8:
            return super()._element(depth)
        return self.pick(
            lambda: f"GRAPH {self._name()} {{ {self._triple()} }}",
            lambda: f"GRAPH {self._name()} {{ {super(GraphQueries, self)._element(depth)} }}",
            lambda: f"{{ SELECT (COUNT(*) AS ?y) (MAX(?a) AS ?d) {{ {self._triple()} }} }}",
            lambda: f"{{ SELECT ?a {{ {self._triple()} ?a :p [] }} ORDER BY ?a LIMIT 2 OFFSET 1 }}",
            lambda: f"{self.choice(['?a', ':n2', ':absent'])} (!(:p|^:q))* ?b .",
            lambda: f"FILTER(?g {self.choice(['=', '!='])} :g1)",
        )


@pytest.fixture(scope="module")
def kg(tmp_path_factory):
    path = tmp_path_factory.mktemp("graphs") / "kg.duckdb"
    kgopt.load(path, io.BytesIO(trig()))
    kgopt.load(path, io.BytesIO(b""), graph=EMPTY.value)
    with kgopt.connect(path) as connection:
        yield connection


@pytest.fixture(scope="module")
def graphs():
    found = defaultdict(set, {EMPTY: set()})
    for quad in ox.parse(trig(), ox.RdfFormat.TRIG):
        name = None if quad.graph_name == ox.DefaultGraph() else from_oxigraph(quad.graph_name)
        found[name].add(tuple(map(from_oxigraph, quad.triple)))
    return dict(found)


def specified(graphs, text, default_graph):
    tree = parse(text).tree
    default, named = tree.dataset or (graphs if default_graph == "union" else [None], graphs)
    merged = {triple for name in default for triple in graphs.get(name, ())}
    reachable = {name: graphs[name] for name in named if name and name in graphs}
    return DatasetReference(merged, reachable).answer(tree)


@pytest.mark.parametrize(
    "seeds", [range(120), pytest.param(range(120, 1_200), marks=pytest.mark.slow)], ids=str
)
def test_generated_queries_give_the_specified_answer(kg, graphs, monkeypatch, seeds):
    answered = 0
    for seed in seeds:
        text, default = GraphQueries(seed).general_query(), ("union", "unnamed")[seed % 2]
        ordered = text.rstrip("0123456789 ").endswith("OFFSET")
        expected = comparable(specified(graphs, text, default), ordered=ordered)
        for way in ways(monkeypatch):
            found = rows_of_kgopt(kg.query(text, default_graph=default))
            assert comparable(found, ordered=ordered) == expected, (seed, way, text)
        answered += bool(expected)
    assert answered > len(seeds) / 3


def test_a_graph_that_is_not_loaded_is_empty_and_is_not_fetched(kg, tmp_path):
    (file := tmp_path / "more.nt").write_text("<a:s> <a:p> <a:o> .\n")
    with pytest.warns(kgopt.QueryWarning, match="no graph of this catalog"):
        assert not kg.query(f"ASK FROM <{file.as_uri()}> {{ ?s ?p ?o }}").value
    with pytest.warns(kgopt.QueryWarning, match="Did you mean <http://example.org/empty>"):
        assert not kg.query("ASK { GRAPH :emptyy {} }").value
    with pytest.warns(kgopt.QueryWarning, match="FROM NAMED"):
        assert not kg.query("ASK FROM :g1 { GRAPH ?g { ?s ?p ?o } }").value


def test_a_catalog_of_plain_triples_pays_nothing(tmp_path):
    kgopt.load(path := tmp_path / "kg.duckdb", io.BytesIO(b"<a:s> <a:p> <a:o> ."))
    files = set(tmp_path.rglob("*"))
    with kgopt.connect(path) as plain:
        assert plain.query("ASK { ?s <a:p> ?o }", default_graph="unnamed").value
        with pytest.warns(kgopt.QueryWarning, match="no named graphs"):
            assert not plain.query("ASK { GRAPH ?g { ?s <a:p>* ?o } }").value
    assert set(tmp_path.rglob("*")) == files


def test_graph_results_come_from_the_data_set(kg, graphs):
    described = kg.query("DESCRIBE :n2 FROM :n2").graph
    built = kg.query("CONSTRUCT { ?s ?p ?o } { GRAPH :g2 { ?s ?p ?o } }").graph
    assert (len(described), len(built)) == (1, len(graphs[IRI("http://example.org/g2")]))


def test_options_that_cannot_apply_are_refused(kg):
    with pytest.raises(kgopt.UsageError, match="union"):
        kg.query("ASK {}", default_graph="all")


SALES = "?shop <a:sells> ?item . ?buyer <a:buys> ?item . ?item <a:price> ?price"


@pytest.fixture(scope="module")
def sales(tmp_path_factory):
    """A catalog of uncertain quads, and Oxigraph's store of those with a confidence over 0.5."""
    rng, rows = random.Random(2), {}
    for predicate, count in (("sells", 4_000), ("buys", 4_000), ("price", 600)):
        for _ in range(count):
            item, other = f"<a:item{rng.randrange(150)}>", f"<a:n{rng.randrange(900)}>"
            ends = (
                (item, f'"{rng.randrange(5, 50)}"^^<{XSD_INTEGER}>')
                if predicate == "price"
                else (other, item)
            )
            rows[ends[0], f"<a:{predicate}>", ends[1]] = (
                rng.choice(["", "<a:g>", "<a:h>"]),
                rng.choice([0.2, 1]),
            )
    table = "".join("\t".join([*triple, g, str(c)]) + "\n" for triple, (g, c) in rows.items())
    path = tmp_path_factory.mktemp("sales") / "kg.duckdb"
    kgopt.load(path, io.BytesIO(f"s\tp\to\tgraph\tconfidence\n{table}".encode()))
    stores = {0: ox.Store(), 0.5: ox.Store()}
    for least, store in stores.items():
        quads = (" ".join([*triple, g, ".\n"]) for triple, (g, c) in rows.items() if c > least)
        store.load("".join(quads), ox.RdfFormat.N_QUADS)
    with kgopt.connect(path) as connection:
        yield connection, stores


@pytest.mark.parametrize(
    "where",
    [
        f"{{ {SALES} }}",
        f"{{ GRAPH ?g {{ {SALES} }} }}",
        f"{{ GRAPH <a:g> {{ {SALES} }} }}",
        f"FROM <a:g> FROM <a:h> {{ {SALES} }}",
        "{ ?shop <a:sells> ?item GRAPH ?g { ?buyer ?p ?item . ?item <a:price> ?price } }",
    ],
)
def test_sampling_estimates_plans_and_confidences_keep_to_the_data_set(sales, where):
    (kg, stores), unnamed = sales, {"default_graph": "unnamed"}
    text = f"SELECT (COUNT(*) AS ?n) (SUM(?price) AS ?sum) {where}"
    truth, likely = ([int(v.value) for v in next(store.query(text))] for store in stores.values())
    sampled = kg.query(text, error=0.1, strategy="sample", seed=1, **unnamed)
    assert not sampled.exact and list(sampled.rows[0].values()) == pytest.approx(truth, rel=0.1)
    assert list(kg.query(text, min_probability=0.5, **unnamed).rows[0].values()) == likely
    assert kg.estimate(text, seed=1, **unnamed).rows == pytest.approx(truth[0], rel=0.2)
    guess = kg.estimate(text, method="catalog", **unnamed)
    assert truth[0] / 10 < guess.rows < truth[0] * 10
    plan = kg.plan(f"SELECT * {where}", analyze=True, **unnamed)
    assert f"{truth[0]:,}" in str(plan) and guess.source in str(plan)
    assert ("{ ?item <a:price> ?price . }" in str(plan)) == ("GRAPH" in where)


@pytest.mark.parametrize("graph", ["<urn:g>", "?g"])
def test_a_triple_that_matches_a_fixed_and_a_variable_predicate_counts_once(tmp_path, graph):
    rows = ["s,p,o,confidence,graph", "urn:a,urn:p,urn:b,0.6,urn:g", "urn:a,urn:q,urn:c,0.7,urn:g"]
    (tmp_path / "facts.csv").write_text("\n".join(rows))
    kgopt.load(tmp_path / "kg", tmp_path / "facts.csv")
    with kgopt.connect(tmp_path / "kg") as kg:
        sparql = f"SELECT ?z {{ GRAPH {graph} {{ ?s <urn:p> ?o . ?s ?p ?z }} }}"
        assert str(kg.query(sparql, min_probability=0.5).value) == "urn:b"
