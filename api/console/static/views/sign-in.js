import { send } from "../api.js";
import { h } from "../dom.js";
import { field, guarded, heading } from "../widgets.js";

export function signInView(onSignedIn) {
  const token = h("input", {
    type: "password",
    required: true,
    pattern: "\\s*[!-~]+\\s*",
    autocomplete: "off",
  });
  const problem = h("div");
  const onsubmit = guarded(problem, async () => {
    await send("/sign-in", {
      method: "POST",
      headers: { Authorization: `Bearer ${token.value.trim()}` },
    });
    onSignedIn();
  });
  return h(
    "form.card.form.sign-in",
    { onsubmit },
    heading("Sign in"),
    h(
      "p.quiet",
      "Open the link that ",
      h("code", "fanfold serve"),
      " prints. It works for an hour.",
    ),
    field(
      "Or paste a token",
      token,
      "The operator's is in the file api-token in Fanfold's home. A project's key works too.",
    ),
    problem,
    h("button.primary", "Sign in"),
  );
}
