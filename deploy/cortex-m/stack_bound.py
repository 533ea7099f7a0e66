"""The most stack that a Thumb-2 image can use, from its machine code, the C library's included.

    python3 stack_bound.py OBJDUMP IMAGE STACK_BYTES

A function's frame is the sum of all that it pushes or reserves on any path. A call through a pointer may
reach any function whose address is stored in the image, unless that one is running already. Recursion by
direct calls, a frame of variable size, and a bound above STACK_BYTES are errors. Interrupts come on top.
"""

import re
import subprocess
import sys
from dataclasses import dataclass, field
from functools import cache
from graphlib import CycleError, TopologicalSorter

ENTRY = "reset"
CONDITION = "(?:eq|ne|cs|cc|mi|pl|vs|vc|hi|ls|ge|lt|gt|le)?"


@dataclass
class Function:
    name: str
    frame_bytes: int = 0
    targets: set[int] = field(default_factory=set)
    calls_by_pointer: bool = False


def reserved_bytes(operation: str, operands: str) -> int | None:
    """How far an instruction moves the stack down; None if only the run can tell."""
    if re.match("v?push", operation) or (re.match("v?stmdb", operation) and operands.startswith("sp!")):
        registers = re.findall(r"([a-z]+)(\d*)(?:-[a-z](\d+))?", operands.partition("{")[2])
        return sum((int(b) - int(a) + 1 if b else 1) * (8 if kind == "d" else 4) for kind, a, b in registers)
    if stored := re.search(r"\[sp, #-(\d+)\]!", operands):
        return int(stored[1])
    if not operands.startswith("sp,") or re.match("v?(ldm|stm)|cmp|str", operation):
        return 0
    constant = re.fullmatch(r"sp, (?:sp, )?#(\d+)", operands)
    return int(constant[1]) * operation.startswith("sub") if constant else None


def read_functions(listing: str) -> dict[int, Function]:
    functions: dict[int, Function] = {}
    parts = re.split(r"^([0-9a-f]+) <(.+)>:$", listing, flags=re.MULTILINE)[1:]
    for start, name, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        function = functions[int(start, 16)] = Function(name)
        for operation, operands in re.findall(
            r"^ *[0-9a-f]+:\t([a-z][\w.]*)\t([^@;\n]*)", body, re.MULTILINE
        ):
            operands = operands.strip()
            if (reserved := reserved_bytes(operation, operands)) is None:
                sys.exit(f"{name} has a stack frame of variable size.")
            function.frame_bytes += reserved
            if re.fullmatch(rf"bl?x{CONDITION}", operation):
                function.calls_by_pointer |= operands != "lr"
            elif re.fullmatch(rf"bl?{CONDITION}(\.[nw])?|cbn?z", operation):
                target = int(operands.split("<")[0].split()[-1], 16)
                if target == int(start, 16) and re.fullmatch(rf"bl{CONDITION}", operation):
                    sys.exit(f"{name} is recursive.")
                function.targets.add(target)
    return functions


def deepest_chain(functions: dict[int, Function], stored_words: set[int]) -> list[Function]:
    def holder(address: int) -> int:
        return max(start for start in functions if start <= address)

    callees = {start: set(map(holder, f.targets)) - {start} for start, f in functions.items()}
    try:
        TopologicalSorter(callees).prepare()
    except CycleError as error:
        sys.exit(f"{functions[error.args[1][0]].name} is recursive.")
    # The lowest bit of a function's address selects Thumb code.
    pointed_to = {start for start in functions if start | 1 in stored_words}

    @cache
    def chain(start: int, running: frozenset[int]) -> list[Function]:
        function, running = functions[start], running | {start}
        reached = (callees[start] | (pointed_to if function.calls_by_pointer else set())) - running
        return [function, *max((chain(callee, running) for callee in reached), key=total_bytes, default=[])]

    return chain(next(start for start, f in functions.items() if f.name == ENTRY), frozenset())


def total_bytes(chain: list[Function]) -> int:
    return sum(function.frame_bytes for function in chain)


def main(objdump: str, image: str, stack_bytes: str) -> None:
    def dump(*flags: str) -> str:
        return subprocess.run([objdump, *flags, image], capture_output=True, text=True, check=True).stdout

    contents = dump("--full-contents", "-j", ".text", "-j", ".rodata", "-j", ".data")
    words = {
        int.from_bytes(bytes.fromhex(word), "little") for word in re.findall(r" ([0-9a-f]{8})\b", contents)
    }
    chain = deepest_chain(read_functions(dump("--disassemble", "--no-show-raw-insn")), words)
    print(f"stack bound: {total_bytes(chain)} of {stack_bytes} bytes, by", " > ".join(f.name for f in chain))
    if total_bytes(chain) > int(stack_bytes):
        sys.exit("The stack may overflow; raise STACK_BYTES.")


if __name__ == "__main__":
    main(*sys.argv[1:])
