name: Illustrations
description: Has a model describe a picture for each fable, then draws each twice.
steps:
  - step_name: Describe
    granularity_strategy: per_source_document
    inputs_required: [{type: document}]
    output_type: scene
    prompt: |
      Describe one picture for this fable in two sentences. Name only what can be seen.

      {{ doc.text }}

  - step_name: Draw
    granularity_strategy: per_source_document
    inputs_required: [{type: scene}]
    output_type: picture
    samples: 2
    job_type_to_create: media_generation
    prompt: "A {{ doc.style }}, without lettering. {{ doc.text }}"
    payload:
      provider: art # [media.art] in fanfold.toml
