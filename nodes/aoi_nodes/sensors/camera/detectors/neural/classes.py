"""The names of a model's classes."""

import ast
from typing import Any

_COCO_BY_ID = (
    ",person,bicycle,car,motorcycle,airplane,bus,train,truck,boat,traffic light,fire hydrant,,stop sign,"
    "parking meter,bench,bird,cat,dog,horse,sheep,cow,elephant,bear,zebra,giraffe,,backpack,umbrella,,,"
    "handbag,tie,suitcase,frisbee,skis,snowboard,sports ball,kite,baseball bat,baseball glove,skateboard,"
    "surfboard,tennis racket,bottle,,wine glass,cup,fork,knife,spoon,bowl,banana,apple,sandwich,orange,"
    "broccoli,carrot,hot dog,pizza,donut,cake,chair,couch,potted plant,bed,,dining table,,,toilet,,tv,"
    "laptop,mouse,remote,keyboard,cell phone,microwave,oven,toaster,sink,refrigerator,,book,clock,vase,"
    "scissors,teddy bear,hair drier,toothbrush"
)


def coco_classes(count: int) -> list[str]:
    """Give COCO's classes for a model with `count` of them: its 91 ids with gaps, the 80 in use, or none."""
    by_id = _COCO_BY_ID.split(",")
    if count == len(by_id):
        return [name or "N/A" for name in by_id]
    return list(filter(None, by_id)) if count == 80 else []


def stated_classes(metadata: dict[str, str], config: dict[str, Any]) -> list[str]:
    """Give the classes that Ultralytics' metadata or Transformers' config.json names, if either does."""
    try:
        names = config.get("id2label", {})
        if "names" in metadata:
            names = ast.literal_eval(metadata["names"])
        numbered = names.items() if isinstance(names, dict) else enumerate(names)
        by_number = {int(number): str(name) for number, name in numbered}
    except (ValueError, SyntaxError, TypeError):
        return []
    count = min(max(by_number, default=-1) + 1, 100_000)
    return [by_number.get(number, "N/A") for number in range(count)]
