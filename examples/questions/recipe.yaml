name: Ask every document
description: Puts one question to each document, however long, then joins the answers.
steps:
  - step_name: Ask each document
    granularity_strategy: per_source_document
    inputs_required: [{type: document}]
    output_type: finding
    # A document that is too long gives way to its passages that best match the question.
    context: {query: "{{ params.question }}", overflow: retrieve}
    prompt: |
      {{ doc.text }}

      Going only by the text above: {{ params.question }}
      Quote the sentence that you rely on. If the text does not say, reply "Not covered."

  - step_name: Join the findings
    granularity_strategy: all_to_one
    inputs_required: [{type: finding}]
    where: '"not covered" not in doc.text | lower'
    output_type: answer
    # Every finding must be read, so too many of them are folded.
    context: {overflow: fold}
    prompt: |
      Answer this question from the findings below: {{ params.question }}
      Name the document behind each claim, and say where they disagree.

      {% for d in docs %}{{ d.key }}: {{ d.text }}
      {% endfor %}
