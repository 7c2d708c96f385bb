"""Short ways to write recipes and inputs."""

ALL_TEXTS = "{% for d in docs %}{{ d.text }}\n{% endfor %}"


def step(strategy, reads, makes, prompt, **fields):
    reads = [reads] if isinstance(reads, str) else reads
    return {
        "step_name": f"Make {makes}",
        "granularity_strategy": strategy,
        "inputs_required": [{"type": type} for type in reads],
        "output_type": makes,
        **({} if prompt is None else {"prompt": prompt}),
        **fields,
    }


def each(reads="document", makes="note", prompt="Read {{ doc.text }}", **fields):
    return step("per_source_document", reads, makes, prompt, **fields)


def grouped(reads="note", makes="digest", prompt="Merge {{ group }}\n" + ALL_TEXTS, **fields):
    return step("per_source_group", reads, makes, prompt, **fields)


def overall(reads="note", makes="report", prompt="Conclude\n" + ALL_TEXTS, **fields):
    return step("all_to_one", reads, makes, prompt, **fields)


def recipe(*steps, **fields):
    return {"steps": list(steps), **fields}


MAP_REDUCE = recipe(each(), grouped(group_by="shelf"))
QUICK_RETRIES = {"base_delay_seconds": 0.01, "max_delay_seconds": 0.02}


def documents(count, per_shelf=4):
    return [{"id": f"d{n}", "shelf": f"s{n // per_shelf}", "text": f"<{n}>"} for n in range(count)]
