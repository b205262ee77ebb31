"""A small skewed graph, and random queries over it."""

import os
import random

from kgopt.algebra.rdf.terms import IRI, RDF_TYPE, XSD, Literal

EX = "http://example.org/"
PREFIX = f"PREFIX : <{EX}> "
GENERATED = int(os.environ.get("KGOPT_GENERATED_QUERIES", "12"))  # Raise it for a longer search.
NODES = 30
LINKS = {"p": 70, "q": 40, "r": 12, "s": 3}


def ex(name):
    return IRI(EX + name)


def skewed_graph(seed=0):
    chance = random.Random(seed)

    def node():
        return ex(f"n{int(NODES * chance.random() ** 2)}")

    triples = [(node(), ex(link), node()) for link, count in LINKS.items() for _ in range(count)]
    triples += [(node(), RDF_TYPE, ex(f"C{chance.randrange(3)}")) for _ in range(30)]
    triples += [(node(), ex("age"), Literal(str(n % 9), XSD + "integer")) for n in range(30)]
    return list(dict.fromkeys(triples))


class Queries:
    """Nested patterns share a variable with the one before them, which keeps the answers small."""

    def __init__(self, seed):
        self._chance = random.Random(seed)
        self._numbers = 0
        self._longest = 0

    def query(self, depth=2):
        self._longest = 3 if depth else 6
        body = self._group("?a", depth)
        head = self._chance.choice(["*", "*", "?a", "DISTINCT ?a"])
        return f"{PREFIX}SELECT {head} {body}"

    def path_query(self):
        """A repeated path among patterns, with every kind of step and of end."""
        choice = self._chance.choice
        one, other = f":{choice('pqr')}", f":{choice('qrs')}"
        step = choice([one, one, f"^{one}", f"{one}|^{other}", f"{one}/{other}", f"{one}/{other}?"])
        start, goal = choice(["?a"] * 4 + [":n0", ":nobody"]), choice(["?b"] * 4 + [":n1", "?a"])
        path = f"{start} ({step}){choice('*+?')} {goal} . {choice(['', '?b :age ?n', '?b a :C1'])}"
        form = choice(["{}", "{}", "OPTIONAL {{ {} }}", "FILTER NOT EXISTS {{ {} }}"])
        before = choice(["?a a :C0 .", "?c :r ?a .", "?a :s ?c . ?c a ?t ."])
        return f"{PREFIX}SELECT * {{ {before} {form.format(path)} }}"

    def _group(self, start, depth):
        text, variables = self._pattern(start)
        for _ in range(self._chance.randrange(depth + 1)):
            shared = self._chance.choice(variables)
            inner, other = (self._group(shared, depth - 1) for _ in range(2))
            forms = {
                "OPTIONAL": f"OPTIONAL {inner}",
                "UNION": f"{inner} UNION {other}",
                "MINUS": f"MINUS {inner}",
                "EXISTS": f"FILTER {self._chance.choice(['', 'NOT '])}EXISTS {inner}",
                "SELECT": f"{{ SELECT DISTINCT {shared} {inner} }}",
                "VALUES": f"VALUES {shared} {{ :n0 :n1 :n2 :n5 }}",
            }
            text += " " + forms[self._chance.choice(list(forms))]
        return f"{{ {text} }}"

    def _pattern(self, start):
        chance, variables, triples, filters = self._chance, [start], [], []
        for step in range(chance.randint(2, self._longest)):
            known, roll = chance.choice(variables), chance.random()
            if roll < 0.15:
                triples.append(f"{known} a :C{chance.randrange(3)}")
            elif roll < 0.35:
                triples.append(f"{known} :age {(age := self._fresh())}")
                filters.append(f"FILTER({age} {chance.choice(['<', '>=', '!='])} 4)")
            else:
                other = self._other_end(variables, may_close=step > 0)
                ends = chance.sample([known, other], 2)
                triples.append(f"{ends[0]} :{chance.choice('pqqrrs')} {ends[1]}")
        if len(variables) > 2 and chance.random() < 0.3:
            filters.append(f"FILTER({variables[0]} != {variables[-1]})")
        chance.shuffle(triples)
        return " . ".join(triples) + " . " + " ".join(filters), variables

    def _other_end(self, variables, may_close):
        roll = self._chance.random()
        if roll < 0.2:
            return f":n{self._chance.randrange(3)}"
        if roll < 0.35 and may_close:
            return self._chance.choice(variables)
        variables.append(self._fresh())
        return variables[-1]

    def _fresh(self):
        self._numbers += 1
        return f"?v{self._numbers}"
