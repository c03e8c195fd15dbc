/** A protocol for a cache on a server. It only moves bytes: `RemoteStore` checks them, backs off and warns. */
export interface RemoteCache {
  /** The server's address for messages, without anything secret. */
  readonly name: string;
  /** Each download resolves to whether the server has the thing. What `receive` throws comes out unchanged. */
  getEntry(key: string, receive: Receiver): Promise<boolean>;
  getBlob(digest: string, receive: Receiver): Promise<boolean>;
  putEntry(key: string, upload: Upload): Promise<void>;
  putBlob(digest: string, upload: Upload): Promise<void>;
  /** Ends all transfers and connections. A later call may connect again. */
  disconnect(): void;
}

/** The build's environment, for proxies and credentials. */
export type Variables = Readonly<Record<string, string | undefined>>;

/** Takes the chunks of a download, and returns whether it wants more. */
export type Receiver = (chunk: Buffer) => boolean;

export interface Upload {
  readonly size: number;
  open(): Iterable<Uint8Array> | AsyncIterable<Uint8Array>;
}

/** A failure of the server. The message completes "the remote cache …", and holds nothing that the server sent. */
export class RemoteError extends Error {
  constructor(
    message: string,
    /** What else is likely to fail in the same way. */
    readonly affects: 'everything' | 'uploads' | 'nothing' = 'everything',
    readonly advice?: string,
  ) {
    super(message);
  }
}
