"""Read an expression in s by recursive descent.

script  = {name "=" (list | sum) ";"} [sum]
sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} power {power}      side by side binds tighter than "/"
power   = atom ["^" {"+" | "-"} power]
atom    = number | name | "(" sum ")" | "frac" atom atom | name "(" arguments ")"
"""

import math
import re
from collections.abc import Iterable, Mapping
from functools import reduce

from opamp_synth.errors import InputError
from opamp_synth.findings import Finding
from opamp_synth.lti import functions
from opamp_synth.lti.arguments import keyword_name, read_in_order, read_keywords, read_list
from opamp_synth.lti.doubts import Factor, Sum, Term, doubt, examine
from opamp_synth.lti.functions import (
    DISCRETE,
    FUNCTIONS,
    HOW_TO_LIST,
    NAMED,
    Argument,
    as_ratio,
    suggestion,
)
from opamp_synth.lti.ratio import ONE, Ratio, S
from opamp_synth.lti.tokens import BRACKETS, PlacedError, Token, Tokens, UnexpectedTokenError
from opamp_synth.units import parse_number, quote

_CONSTANTS = {"s": S, "pi": Ratio.of(math.pi), "j": Ratio.of(1j), "i": Ratio.of(1j)}
_WORDS = {*_CONSTANTS, *FUNCTIONS, *NAMED, "e", "frac"}
_QUOTED_NAME = (["'", "'", ","], ['"', '"', ","])
_PID_ORDER = ("kp", "ki", "kd", "tf")
# More names than this would bury the error that lists them.
_MOST_BLOCKS_SHOWN = 20


def parse(text: str, blocks: Mapping[str, Argument] | None = None) -> Ratio:
    """Return the value of the text, in which the names of `blocks` may appear."""
    parser = _Parser(Tokens(text), blocks or {})
    try:
        value = parser.script() if parser.tokens.assigned else parser.sum()
        if parser.tokens.peek().kind != "end":
            raise UnexpectedTokenError
    except UnexpectedTokenError:
        raise _unexpected(parser.tokens, parser.blocks) from None
    except PlacedError:
        raise
    except InputError as error:
        raise parser.tokens.error(str(error), parser.blamed) from None
    examine(parser.tokens, parser.sums, in_diagram=bool(blocks))
    return value


class _Parser:
    def __init__(self, tokens: Tokens, blocks: Mapping[str, Argument]) -> None:
        self.tokens, self.blocks = tokens, dict(blocks)
        self.sums: list[Sum] = []
        self._unused: dict[str, Token] = {}
        self.blamed = tokens.peek()
        """Where an error in the arithmetic under way is shown."""

    def script(self) -> Ratio:
        """Read gains such as `Kp=2, Ki=5`, or assignments that lead up to a system."""
        tokens = self.tokens
        names = [*map(keyword_name, tokens.assigned)]
        if {*names} <= {*functions.keywords_of("pid")} and not tokens.mentions(tokens.assigned):
            with tokens.nested("call"):
                gains = read_keywords(tokens, self._constant, self.blocks)
            if {"kd", "n"} <= gains.keys():
                doubt(Finding("typing.filter", "warn"))
            return functions.call_named("pid", gains)
        while tokens.keyword_at(0) and tokens.peek().text not in ("s", "S"):
            name, _ = tokens.take(), tokens.take()
            if name.text in self._unused:
                raise tokens.error(f"{name.text} is given twice. Drop one.", name)
            self.blocks[name.text] = self._argument()
            self._unused[name.text] = name
            tokens.accept(";", ",")
        value: Argument
        if tokens.peek().kind != "end" or not self._unused:
            value = self.sum()
        elif parts := functions.from_parts({name: self.blocks[name] for name in self._unused}):
            return parts
        else:
            value = self.blocks[self._unused.popitem()[0]]
        if self._unused and tokens.peek().kind == "end":
            name = next(iter(self._unused.values()))
            raise tokens.error(
                f"{name.text} is set and never used. Give Kp, Ki, Kd and Tf, or num and den, or "
                "end with an expression that uses every name.",
                name,
            )
        return as_ratio(value)

    def sum(self) -> Ratio:
        value, factors = self._product()
        terms = [factors]
        while not self._starts_element() and (sign := self.tokens.accept("+", "-")):
            term, factors = self._product()
            terms.append(factors)
            self.blamed = sign
            value += term if sign.text == "+" else -term
        self.sums.append(Sum(terms, value, whole=not self.tokens.inside))
        return value

    def _product(self) -> tuple[Ratio, Term]:
        factors = [self._factor()]
        value = factors[0].value
        while True:
            if slash := self.tokens.accept("/"):
                factors.append(self._factor(slash))
                self.blamed = slash
                value /= factors[-1].value
            elif self.tokens.accept("*") or self._factor_follows():
                factors.append(self._factor())
                value *= factors[-1].value
            else:
                return value, factors

    def _factor(self, slash: Token | None = None) -> Factor:
        first = self.tokens.peek()
        return Factor(self._signed(slash), bool(slash), first, self.tokens.peek(-1))

    def _block(self) -> Argument:
        name = self.tokens.take().text
        self._unused.pop(name, None)
        return self.blocks[name]

    def _signed(self, slash: Token | None = None) -> Ratio:
        """Read factors side by side; `slash` is the "/" that they come after, if any."""
        fraction = slash and self.tokens.peek(-2).kind == self.tokens.peek().kind == "number"
        value, count = self._sign() * self._power(), 1
        while self._factor_follows():
            following = self.tokens.peek()
            if slash and following.text.lower() in ("e", "exp"):
                break  # Nobody divides by a delay.
            if fraction and count == 1 and (following.spaced or following.kind != "name"):
                raise self._ambiguous(slash)
            if self.tokens.starts_line() and not self.tokens.inside:
                doubt(Finding("typing.line_break", "warn"))
            value, count = value * self._power(), count + 1
        if (
            slash
            and count > 1
            and (self.tokens.peek(-1).text, self.tokens.peek().text) == (")", "/")
        ):
            raise self._ambiguous(slash)
        return value

    def _ambiguous(self, slash: Token | None) -> InputError:
        return self.tokens.error(
            "It is not clear how much this / divides by. Put the whole denominator in brackets, "
            "or a * where it ends.",
            slash,
        )

    def _sign(self) -> Ratio:
        value = ONE
        while sign := self.tokens.accept("+", "-"):
            value = -value if sign.text == "-" else value
        return value

    def _factor_follows(self) -> bool:
        token = self.tokens.peek()
        if token.spaced and self.tokens.inside[-1:] == ["list"]:
            return False
        in_script = self.tokens.assigned and not self.tokens.inside
        if self.tokens.keyword_at(0) or (in_script and self.tokens.starts_line()):
            return False
        if token.kind == "number":
            return self.tokens.peek(-1).text == "pi"
        return token.text in BRACKETS or token.text in self.blocks or token.text.lower() in _WORDS

    def _starts_element(self) -> bool:
        """Tell whether a sign starts the next number of a list, as in [1 -2]."""
        in_list = self.tokens.inside[-1:] == ["list"]
        return in_list and self.tokens.peek().spaced and not self.tokens.peek(1).spaced

    def _power(self) -> Ratio:
        base = self._atom()
        if not (caret := self.tokens.accept("^")):
            return base
        with self.tokens.nested("power"):
            exponent = self._sign() * self._power()
        self.blamed = caret
        return base ** exponent.constant()

    def _atom(self) -> Ratio:
        token = self.blamed = self.tokens.peek()
        word = token.text.lower()
        if token.kind == "number":
            return self._number()
        if token.text in BRACKETS:
            with self.tokens.brackets("group"):
                return self.sum()
        if token.text in self.blocks and not (self.tokens.peek(1).text == "(" and word in _WORDS):
            return as_ratio(self._block())
        if word in FUNCTIONS:
            return as_ratio(self._call())
        if word in NAMED and (word != "pi" or self._pi_is_form()):
            return self._named()
        if word == "frac":
            self.tokens.take()
            top, bottom = self._braced(), self._braced()
            self.blamed = token
            return top / bottom
        if word == "e":
            return self._exponential()
        if word in _CONSTANTS and token.text not in ("I", "J"):
            self.tokens.take()
            return _CONSTANTS[word]
        raise UnexpectedTokenError

    def _number(self) -> Ratio:
        before, digits = self.tokens.peek(-1), self.tokens.take().text
        comma, decimals, after = (self.tokens.peek(ahead) for ahead in range(3))
        glued = comma.text == "," and decimals.kind == "number"
        glued &= not (comma.spaced or decimals.spaced) and digits.isdigit()
        listed = before.text in BRACKETS and after.text in (",", *BRACKETS.values())
        if glued and not listed and "call" not in self.tokens.inside:
            digits += self.tokens.take().text + self.tokens.take().text
        value = parse_number(digits) if "," in digits else float(digits)
        if value == 0 and re.match(r"[0.,]*[1-9]", digits):
            raise InputError("This number is too small to compute with. Check its exponent.")
        return Ratio.of(value)

    def _braced(self) -> Ratio:
        if self.tokens.peek().text != "{":
            raise self.tokens.error("A fraction needs both braces, as in \\frac{1}{s+2}.")
        with self.tokens.brackets("group"):
            return self.sum()

    def _exponential(self) -> Ratio:
        """Read e^(-0.2s), or e^-0.2s, whose exponent runs as far as the s."""
        start = self.tokens.take()
        if not self.tokens.accept("^"):
            raise self.tokens.error("Write a delay as e^(-0.2s), and a number as 2e3.", start)
        exponent = self._sign()
        if self.tokens.peek().kind == "number":
            exponent *= self._number()
            self.tokens.accept("*")
        if self.tokens.peek().text.lower() in ("s", *BRACKETS):
            exponent *= self._atom()
        self.blamed = start
        return functions.delay(exponent)

    def _pi_is_form(self) -> bool:
        if self.tokens.peek(1).text != "(":
            return False
        if self.tokens.keyword_at(2) or self.tokens.peek(-1).kind == "number":
            return self.tokens.keyword_at(2)
        raise self.tokens.error(
            "This could be the number pi or a PI controller. Write pi*(...) or pi(kp=5, ti=0.1)."
        )

    def _named(self) -> Ratio:
        start = self.tokens.take()
        name = start.text.lower()
        order = _PID_ORDER if name == "pid" else ()
        if self.tokens.peek().text != "(" or not (order or self.tokens.keyword_at(1)):
            known = ", ".join(f"{keyword}=" for keyword in functions.keywords_of(name))
            raise self.tokens.error(f"Give {name} its values by keyword: {name}({known}).", start)
        with self.tokens.brackets("call"):
            placed = read_in_order(self.tokens, self._constant, self.blocks, order)
            keywords = read_keywords(self.tokens, self._constant, self.blocks)
        if twice := sorted(placed.keys() & keywords.keys()):
            raise self.tokens.error(f"{twice[0]} is given twice. Drop one.", start)
        self.blamed = start
        return functions.call_named(name, placed | keywords)

    def _constant(self) -> complex:
        return self.sum().constant()

    def _call(self) -> Argument:
        start = self.tokens.take()
        name = start.text.lower()
        if self.tokens.peek().text not in BRACKETS:
            raise self.tokens.error(f"Write {name} like {FUNCTIONS[name][1]}.", start)
        with self.tokens.brackets("group" if name in ("exp", "sqrt") else "call"):
            arguments, named = self._arguments()
        self.blamed = start
        delays = [named.pop(key) for key in functions.DELAY_PROPERTIES if key in named]
        system = functions.from_parts(named) if named and not arguments else None
        if named and system is None:
            raise InputError(
                f"{name} has no property {quote(next(iter(named)))} here. Give the arguments in "
                "order, and then perhaps 'InputDelay' and a time."
            )
        return reduce(functions.delayed, delays, system or functions.call(name, arguments))

    def _arguments(self) -> tuple[list[Argument], dict[str, Argument]]:
        """Read arguments in order, and those written `'Name', value` or `Name=value`."""
        tokens = self.tokens
        arguments: list[Argument] = []
        named: dict[str, Argument] = {}
        while not (arguments or named) or tokens.accept(","):
            quoted = [tokens.peek(ahead).text for ahead in (0, 2, 3)] in _QUOTED_NAME
            if not (quoted or tokens.keyword_at(0)):
                arguments.append(self._argument())
                continue
            name = [tokens.take() for _ in range(4 if quoted else 2)][quoted]
            if name.text.lower() in named:
                raise tokens.error(f"{name.text} is given twice. Drop one.", name)
            named[name.text.lower()] = self._argument()
        return arguments, named

    def _argument(self) -> Argument:
        tokens, token = self.tokens, self.tokens.peek()
        if token.text == "[" and (tokens.inside[-1:] == ["call"] or self._list_follows(0)):
            return read_list(tokens, self._constant)
        if tokens.peek(1).text == "*" and self._list_follows(2):
            gain, _ = self._atom().constant(), tokens.take()
            return gain * read_list(tokens, self._constant)
        if token.text.lower() in ("conv", "convolve", "polymul", "poly", "array"):
            return self._call()
        if token.text in self.blocks and tokens.peek(1).text in (",", ")"):
            return self._block()
        return self.sum()

    def _list_follows(self, ahead: int) -> bool:
        systems = (n for n, v in self.blocks.items() if isinstance(v, Ratio) and not v.is_constant)
        in_group = self.tokens.inside[-1:] == ["group"]
        return not in_group and self.tokens.list_at(ahead, {"s", "S", *systems})


def _unexpected(tokens: Tokens, blocks: Iterable[str]) -> InputError:
    """Return the error for the next token, which the grammar has no place for."""
    token, previous = tokens.peek(), tokens.peek(-1)
    if token.kind == "name":
        problem = _unknown_name(token, previous, list(blocks))
    elif token.kind == "end":
        problem = "The expression stops too early. Write it like 2.6(s+5)/(s+20)."
    elif token.kind == "number" and re.search(r"e-\d+$", previous.text) and not token.spaced:
        problem = "An exponent is a whole number. Write a delay as exp(-0.2s)."
    elif token.kind == "number":
        problem = f"An operator is missing before {quote(token.text)}. Add *, ^ or +. {HOW_TO_LIST}"
    elif token.text == ",":
        problem = f"A comma cannot stand here. Write a decimal comma as a point. {HOW_TO_LIST}"
    elif token.text in BRACKETS.values():
        problem = f"This {token.text} closes nothing, or comes too early. Check the brackets."
    else:
        problem = f"{quote(token.text)} cannot stand here. Write it like 2.6(s+5)/(s+20)."
    return tokens.error(problem)


def _unknown_name(token: Token, previous: Token, blocks: list[str]) -> str:
    name = token.text
    if re.fullmatch(r"(?i)[kmg]?hz|rad", name):
        return (
            "An expression is in rad/s and takes no units. Write 1 kHz as (2pi*1e3), or use a "
            "named form such as lead(k=2, zero=1kHz, pole=5kHz)."
        )
    if previous.kind == "number" and not token.spaced and not blocks:
        try:
            value = parse_number(previous.text + name.removesuffix("s"))
        except InputError:
            pass
        else:
            return (
                f"{quote(name)} could be an SI prefix or a symbol, and an expression takes "
                f"neither. Write {value:g}{'s' * name.endswith('s')}, or the symbol's value."
            )
    if re.fullmatch(r"[sS]\d+", name):
        return f"{quote(name)} has lost its operator. Write s^{name[1:]} or s*{name[1:]}."
    if name.lower() == "z":
        return DISCRETE
    if name.lower() in ("inf", "infinity", "nan"):
        return f"{quote(name)} is not a finite number. Give a finite value."
    near = suggestion(name, [*blocks, *NAMED, *FUNCTIONS])
    shown = ", ".join(blocks[:_MOST_BLOCKS_SHOWN])
    known = f"The blocks are {shown}" if blocks else "The only variable is s"
    return f"{quote(name)} is not known.{near} {known}; write other symbols as numbers."
