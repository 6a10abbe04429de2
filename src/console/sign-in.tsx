import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { signIn } from "./client/session.ts";
import { Button } from "./ui/button.tsx";
import { PageHead } from "./ui/layout.tsx";
import { Notice } from "./ui/notices.tsx";

export function SignIn({ problem }: { problem?: string }): VNode {
  const [credential, setCredential] = useState("");
  const submit = (event: Event): void => {
    event.preventDefault();
    signIn(credential);
  };
  return (
    <main class="sign-in">
      <span class="brand">
        <img src="icon.svg" alt="" />
        Hooktender
      </span>
      <form class="card stack padded" onSubmit={submit}>
        <PageHead title="Sign in" />
        {problem && <Notice tone="bad" title={problem} />}
        <label class="field">
          Kubernetes token or admin key
          <input
            type="password"
            autoComplete="off"
            required
            value={credential}
            onInput={(event) => setCredential(event.currentTarget.value)}
          />
          <small>It is kept in this tab until you close it or sign out.</small>
        </label>
        <Button look="primary" label="Sign in" />
      </form>
      <div class="stack">
        <div>
          <h2>A Kubernetes token</h2>
          <p>Shows what its RBAC allows. For the Helm chart's own account, as installed by default:</p>
          <code class="command">kubectl create token hooktender-cli -n hooktender</code>
        </div>
        <div>
          <h2>The admin key</h2>
          <p>
            Shows everything. It is the server's <code>--admin-key</code>. In a cluster it is in the Secret that the
            chart's <code>controller.adminKey</code> names, if any. <code>hooktender demo</code> prints a link that
            signs you in.
          </p>
        </div>
      </div>
    </main>
  );
}
