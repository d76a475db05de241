"""Text to tree. This grammar is the whitelist: nothing else can be said in an expression.

From loosest to tightest: `or`, `and`, `not`, comparisons (which chain), `+ -`, `* / @`, a leading
minus, `^` or `**`, then a class in square brackets. So -x^2 is -(x^2), and 2^3^2 is 2^9.
"""

import functools
import itertools
import math
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple, NoReturn

from popsim.equations import calls
from popsim.equations.evaluate import evaluate
from popsim.equations.operator import Call, Scope
from popsim.equations.tree import ONE, Node, apply, name, number
from popsim.errors import InputError, KeyPath, dotted
from popsim.formats.names import match_name, suggestion
from popsim.formats.text import excerpt, tidy
from popsim.formats.yaml.commas import doubtful_argument

LONGEST = 10_000  # characters
DEEPEST = 60  # brackets and signs inside each other
MULTIPLIED_POWERS = range(-16, 17)
KEYWORDS = ("and", "or", "not")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5}
BINDING |= dict.fromkeys("*/@", 6)
NOT_BINDING, SIGN_BINDING = 3, 7
SYNONYMS = {"**": "^", "π": "pi"}
TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<word>[^\W\d]\w*)|(?P<text>'[^']*'|\"[^\"]*\")|(?P<sign>\*\*|[<>=!]=|\S)"
)
ADVICE = {
    "=": "Write == to compare.",
    ",": "Inside an expression, write decimals with a point.",
    "&": "Write and.",
    "|": "Write or, or abs(...).",
    "[": "Use round brackets.",
}


class Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(written: str | float, scope: Scope, at: KeyPath = ()) -> Node:
    """The tree of an expression, or an InputError with a caret under the fault."""
    if not isinstance(written, str):
        return number(written)
    if len(written) > LONGEST:
        raise InputError(f"is longer than {LONGEST:,} characters. Split it with `let`.", at)
    return _Parser(" ".join(tidy(written).split()), scope, at).whole()


def _tokens(text: str) -> Iterator[Token]:
    for found in TOKEN.finditer(text):
        kind = "sign" if found[0] in KEYWORDS else str(found.lastgroup)
        yield Token(kind, SYNONYMS.get(found[0], found[0]), found.start())
    yield Token("end", "", len(text))


class _Parser:
    def __init__(self, text: str, scope: Scope, at: KeyPath) -> None:
        self.text, self.scope, self.at = text, scope, at
        self.tokens = list(_tokens(text))
        self.position = 0
        self.depth = 0

    @property
    def token(self) -> Token:
        return self.tokens[self.position]

    def take(self, *signs: str) -> Token | None:
        if self.token.kind != "sign" or self.token.text not in signs:
            return None
        self.position += 1
        return self.tokens[self.position - 1]

    def fail(self, cause: str, token: Token) -> NoReturn:
        first = max(0, token.start - 60)
        line = self.text[first : token.start + 40]
        caret = " " * (token.start - first) + "^" * min(max(1, len(token.text)), 40)
        raise InputError(f"{cause}\n    {line}\n    {caret}", self.at)

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.token
        if token.kind == "end":
            self.fail(f"ends where {wanted} should follow. Complete it.", token)
        factor = token.kind in ("number", "word") or token.text == "("
        product = "Write * for a product. Leave out units."
        advice = product if factor else ADVICE.get(token.text, "Fix or remove it.")
        self.fail(f"has {token.text!r} where {wanted} should be. {advice}", token)

    def whole(self) -> Node:
        tree = self.expression()
        if self.token.kind != "end":
            self.unexpected("an operator")
        return tree

    def expression(self, tighter_than: int = 0) -> Node:
        self.depth += 1
        if self.depth > DEEPEST:
            self.fail(f"nests more than {DEEPEST} deep. Split it with `let`.", self.token)
        left = self.signed()
        compared: Node | None = None  # b, after a < b
        while self.token.kind == "sign" and BINDING.get(self.token.text, 0) > tighter_than:
            token, sign = self.token, self.token.text
            self.position += 1
            right = self.expression(BINDING[sign])
            if sign == "@":
                left = self.built(sign, [left, right], token)
            elif sign in COMPARISONS and compared:
                left = apply("and", left, apply(sign, compared, right))
            else:
                left = apply(sign, left, right)
            compared = right if sign in COMPARISONS else None
        self.depth -= 1
        return left

    def signed(self) -> Node:
        if self.take("not"):
            return apply("not", self.expression(NOT_BINDING))
        if self.take("+"):
            return self.expression(SIGN_BINDING)
        if self.take("-"):
            operand = self.expression(SIGN_BINDING)
            return number(-operand.label) if operand.kind == "number" else -operand
        base = self.atom()
        if self.scope.classes and (bracket := self.take("[")):
            base = self.built("[]", [base, self.class_in_brackets()], bracket)
        sign = self.take("^")
        return self.power(base, self.expression(SIGN_BINDING), sign) if sign else base

    def class_in_brackets(self) -> Node:
        token = self.token
        if token.kind not in ("number", "word", "text"):
            self.unexpected("the name or the number of a class")
        self.position += 1
        if not self.take("]"):
            self.fail(
                "must name one class in its brackets, as in N[adult]. Close them.", self.token
            )
        return Node("class", (), token.text.strip("'\""))

    def power(self, base: Node, exponent: Node, sign: Token) -> Node:
        if exponent.kind != "number":
            return apply("^", base, exponent)
        if base.kind == "number":
            return self.finite(float(evaluate(apply("^", base, exponent), {})), sign)
        if exponent.label not in MULTIPLIED_POWERS:
            return apply("^", base, exponent)
        # Products vectorise, and the C library's pow does not.
        factors = [base] * abs(int(exponent.label)) or [ONE]
        product = functools.reduce(Node.__mul__, factors)
        return ONE / product if exponent.label < 0 else product

    def finite(self, value: float, token: Token) -> Node:
        if not math.isfinite(value):
            self.fail("holds a constant that is not a real number below 1.8e308. Fix it.", token)
        return number(value)

    def atom(self) -> Node:
        token = self.token
        if self.take("("):
            inner = self.expression()
            if not self.take(")"):
                self.unexpected("an operator or ')'")
            return inner
        if token.kind not in ("number", "word", "text"):
            self.unexpected("a number or a name")
        self.position += 1
        if token.kind == "number":
            return self.finite(float(token.text), token)
        if self.take("("):
            return self.call(token)
        if token.text == "pi" and "pi" not in self.scope.names:
            return number(math.pi)
        if any(token.text == s.name for s in self.scope.classes) and self.take("."):
            if self.token.kind != "word":
                self.unexpected("the name of a column")
            token = token._replace(text=f"{token.text}.{self.token.text}")
            self.position += 1
        written = token.text.strip("'\"")
        if written not in self.scope.names and any(written in s.names for s in self.scope.classes):
            return Node("class", (), written)
        return name(self.known(token, self.scope.names, "name"))

    def known(self, token: Token, names: Collection[str], what: str) -> str:
        written = token.text.strip("'\"")
        if written in names:
            return written
        try:
            # T is more likely a temperature that was never defined than the time.
            found = match_name(written, [n for n in names if n not in ("t", "x", "y")])
        except InputError as error:
            self.fail(error.cause, token)
        greek = found is not None and found.isascii() != written.isascii()
        is_column = "." in written  # whose heading is spelled as the table's maker chose
        if found is None or not (self.scope.any_case or greek or is_column or what == "function"):
            lacking = (
                "Declare it under `dispersal`." if what == "kernel" else "There are none here."
            )
            advice = suggestion(written, names) if names else lacking
            self.fail(f"uses {written}, which is not a known {what}. {advice}", token)
        return found

    def call(self, token: Token) -> Node:
        usages = calls.usages()
        if token.text in self.scope.names and token.text not in usages:
            self.fail(f"calls {token.text} like a function. Write * for a product.", token)
        function = self.known(token, usages, "function")
        bounds = [self.position - 1]  # the tokens before and after each argument
        arguments = [self.expression()]
        while self.take(","):
            bounds.append(self.position - 1)
            takes_kernel = usages[function][len(arguments) :][:1] == ("kernel",)
            if takes_kernel and self.scope.kernels is not None and self.token.kind == "word":
                arguments.append(
                    Node("kernel", (), self.known(self.token, self.scope.kernels, "kernel"))
                )
                self.position += 1
            else:
                arguments.append(self.expression())
        if not self.take(")"):
            self.unexpected("an operator, ',' or ')'")
        if function in ("min", "max"):
            self.refuse_decimal_commas([self.tokens[i] for i in (*bounds, self.position - 1)])
        return self.built(function, arguments, token)

    def built(self, function: str, arguments: list[Node], token: Token) -> Node:
        place = f"{dotted(self.at)}:{token.start}"
        try:
            return calls.build(Call(function, arguments, self.scope, place))
        except InputError as error:
            self.fail(error.cause, token)

    def refuse_decimal_commas(self, bounds: list[Token]) -> None:
        """Only `min` and `max` take any number of arguments, and so could hide one."""
        texts = [self.text[a.start + 1 : b.start] for a, b in itertools.pairwise(bounds)]
        if (index := doubtful_argument(texts)) is not None:
            pair = f"{texts[index - 1].strip()},{texts[index].strip()}"
            self.fail(
                f"is ambiguous: {excerpt(pair)} could hold one number with a comma in it, or two. "
                "Use decimal points and a space after each comma, as in max(0.5, 0.1).",
                bounds[index],
            )
