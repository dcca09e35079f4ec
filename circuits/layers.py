# ALIAS: the whole file
from typing import Any

from opspread.circuits import template
from opspread.circuits.bell.layers import draw_layers, meaning


class Layers(template.Layers):
    meaning = meaning

    @classmethod
    def draw(cls, *arguments: Any) -> "Layers":
        return cls(**vars(draw_layers(*arguments)))
