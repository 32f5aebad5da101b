"""Exports detectors to ONNX, and notes what their reference implementation finds: FOLDER VIDEO.

It runs in a Python of its own with PyTorch and Transformers, which the project does not depend on. DETR has
its published weights. RT-DETR, our default, has its architecture with random weights.
"""

import json
import re
import sys
from pathlib import Path

import av
import torch
import transformers
from huggingface_hub import hf_hub_download
from safetensors.torch import load_file

DETR = "facebook/detr-resnet-50"
FRAMES = (0, 400)


def as_transformers_resnet(key):
    """The published backbone is named for timm, which would need torchvision. The network is the same."""
    for pattern, name in (
        (r"model\.conv1\.", "model.embedder.embedder.convolution."),
        (r"model\.bn1\.", "model.embedder.embedder.normalization."),
        (r"layer(\d)\.(\d)\.", lambda at: f"encoder.stages.{int(at[1]) - 1}.layers.{at[2]}."),
        (r"\.conv(\d)\.", lambda at: f".layer.{int(at[1]) - 1}.convolution."),
        (r"\.bn(\d)\.", lambda at: f".layer.{int(at[1]) - 1}.normalization."),
        (r"downsample\.0", "shortcut.convolution"),
        (r"downsample\.1", "shortcut.normalization"),
    ):
        key = re.sub(pattern, name, key) if ".backbone." in key else key
    return key


def detr():
    settings = json.loads(Path(hf_hub_download(DETR, "config.json")).read_text())
    backbone = transformers.ResNetConfig(out_features=["stage4"])
    config = transformers.DetrConfig(backbone_config=backbone, id2label=settings["id2label"])
    weights = load_file(hf_hub_download(DETR, "model.safetensors"))
    renamed = {as_transformers_resnet(key): value for key, value in weights.items()}
    model, loading = transformers.DetrForObjectDetection.from_pretrained(
        None, config=config, state_dict=renamed, output_loading_info=True
    )
    assert not loading["missing_keys"], loading
    return model, transformers.DetrImageProcessorPil.from_pretrained(DETR)


def untrained(kind, config, picture):
    """Random weights, with the statistics of a real picture, so that the outputs depend on the input."""
    torch.manual_seed(0)
    config.id2label = {number: f"class {number}" for number in range(80)}
    model = kind(config)
    processor = transformers.RTDetrImageProcessorPil()
    for module in model.modules():
        if isinstance(module, torch.nn.BatchNorm2d):
            module.momentum = 1.0
            module.train()
        else:
            module.training = False
    with torch.no_grad():
        for name, weight in model.named_parameters():
            if "bbox_embed" in name and not weight.any():
                weight.normal_(std=0.02)
        model(**processor(picture, return_tensors="pt"))
    return model, processor


def rt_detr(picture):
    backbone = transformers.RTDetrResNetConfig(
        depths=[2, 2, 2, 2], hidden_sizes=[64, 128, 256, 512], layer_type="basic", out_indices=[2, 3, 4]
    )
    config = transformers.RTDetrConfig(
        backbone_config=backbone,
        encoder_in_channels=[128, 256, 512],
        hidden_expansion=0.5,
        decoder_layers=3,
        freeze_backbone_batch_norms=False,
    )
    return untrained(transformers.RTDetrForObjectDetection, config, picture)


class Outputs(torch.nn.Module):
    def __init__(self, model):
        super().__init__()
        self.model = model

    def forward(self, pixel_values):
        found = self.model(pixel_values=pixel_values)
        return found.logits, found.pred_boxes


def export(folder, model, processor, pictures, any_size):
    folder.mkdir(parents=True, exist_ok=True)
    model.eval().config.save_pretrained(folder)
    processor.save_pretrained(folder)
    reference = {}
    for number, picture in pictures.items():
        pixels = processor(picture, return_tensors="pt")["pixel_values"]
        with torch.no_grad():
            (found,) = processor.post_process_object_detection(model(pixel_values=pixels), threshold=0)
        columns = (found[key].tolist() for key in ("labels", "scores", "boxes"))
        reference[number] = [
            {"label": model.config.id2label[label], "score": score, "box": box}
            for label, score, box in zip(*columns, strict=True)
        ]
    torch.onnx.export(
        Outputs(model).eval(),
        (pixels[..., :320, :416] if any_size else pixels,),
        folder / "model.onnx",
        input_names=["pixel_values"],
        output_names=["logits", "pred_boxes"],
        dynamic_axes={"pixel_values": {2: "height", 3: "width"}} if any_size else None,
        opset_version=17,
        dynamo=False,
    )
    (folder / "reference.json").write_text(json.dumps(reference))


if __name__ == "__main__":
    home = Path(sys.argv[1])
    with av.open(sys.argv[2]) as video:
        frames = zip(range(max(FRAMES) + 1), video.decode(video=0), strict=False)
        pictures = {number: frame.to_image() for number, frame in frames if number in FRAMES}
    if not (home / "detr/reference.json").exists():
        export(home / "detr", *detr(), pictures, any_size=True)
    if not (home / "rt-detr/reference.json").exists():
        export(home / "rt-detr", *rt_detr(pictures[0]), pictures, any_size=False)
