import { createHash } from "node:crypto";
import {
  AuthenticationV1Api,
  AuthorizationV1Api,
  type ConfigurationOptions,
  type KubeConfig,
  Observable,
  type V1UserInfo,
} from "@kubernetes/client-node";
import { LRUCache } from "lru-cache";
import { ApiError } from "../api/error.ts";
import { messageOf } from "../runtime/errors.ts";
import type { Logger } from "../telemetry/logger.ts";

export interface Right {
  verb: string;
  resource: string;
  subresource?: string;
}

export interface User extends V1UserInfo {
  username: string;
  /** Stands for everything that the authorizer is told about the user. */
  fingerprint: string;
}

export interface Reviews {
  userOf(token: string): Promise<User | undefined>;
  /** Without a namespace: in all of them. */
  allows(user: User, right: Right, namespace: string | undefined): Promise<boolean>;
}

/** Also how long a revoked token or right goes on working. */
const CACHE_MS = 10_000;
const TIMEOUT_MS = 5000;

const withDeadline: ConfigurationOptions = {
  middlewareMergeStrategy: "append",
  middleware: [
    {
      pre(request) {
        request.setSignal(AbortSignal.timeout(TIMEOUT_MS));
        return new Observable(Promise.resolve(request));
      },
      post: (response) => new Observable(Promise.resolve(response)),
    },
  ],
};

/** TokenReview and SubjectAccessReview. A review that cannot be made allows nothing, and is not remembered. */
export function kubernetesReviews(kubeConfig: KubeConfig, logger: Logger): Reviews {
  const authentication = kubeConfig.makeApiClient(AuthenticationV1Api);
  const authorization = kubeConfig.makeApiClient(AuthorizationV1Api);
  const users = new LRUCache<string, Promise<User | undefined>>({ max: 2000, ttl: CACHE_MS });
  const verdicts = new LRUCache<string, Promise<boolean>>({ max: 20_000, ttl: CACHE_MS });

  const remembered = <T>(cache: LRUCache<string, Promise<T>>, key: string, review: () => Promise<T>): Promise<T> => {
    let answer = cache.get(key);
    if (!answer) {
      answer = review().catch((error) => {
        cache.delete(key);
        // The body of a refusal can repeat the request, and with it the token.
        const cause = typeof error?.code === "number" ? `status ${error.code}` : messageOf(error);
        logger.warn({ error: cause }, "Could not have the API server review a credential");
        throw new ApiError(
          503,
          "The Kubernetes API server could not check the credential. It must be reachable, and let Hooktender " +
            "create tokenreviews and subjectaccessreviews. The admin key works without it.",
        );
      });
      cache.set(key, answer);
    }
    return answer;
  };

  return {
    userOf: (token) =>
      remembered(users, digestOf(token), async () => {
        const { status } = await authentication.createTokenReview({ body: { spec: { token } } }, withDeadline);
        const user = status?.authenticated ? status.user : undefined;
        if (!user?.username) return undefined;
        return { ...user, username: user.username, fingerprint: digestOf(JSON.stringify(user)) };
      }),
    allows: ({ username, uid, groups, extra, fingerprint }, right, namespace) =>
      remembered(verdicts, JSON.stringify([fingerprint, right, namespace]), async () => {
        const resourceAttributes = { group: "hooktender.dev", ...right, namespace };
        const body = { spec: { user: username, uid, groups, extra, resourceAttributes } };
        return (await authorization.createSubjectAccessReview({ body }, withDeadline)).status?.allowed === true;
      }),
  };
}

function digestOf(text: string): string {
  return createHash("sha256").update(text).digest("base64");
}
