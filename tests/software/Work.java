import java.math.BigInteger;
import java.nio.ByteBuffer;
import java.security.MessageDigest;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.FutureTask;
import java.util.zip.Deflater;

/** Threads that come and go, with direct buffers and zlib streams, both of which use malloc. */
public class Work {
    static byte[] work(int seed) throws Exception {
        Random chance = new Random(seed);
        MessageDigest digest = MessageDigest.getInstance("SHA-256");
        for (int i = 0; i < 60; i++) {
            ByteBuffer plain = ByteBuffer.allocateDirect(64 << chance.nextInt(14));
            while (plain.hasRemaining()) plain.putLong(chance.nextInt(4));
            ByteBuffer packed = ByteBuffer.allocateDirect(plain.capacity() + 100);
            Deflater deflater = new Deflater(1);
            deflater.setInput(plain.flip());
            deflater.finish();
            deflater.deflate(packed);
            deflater.end();
            digest.update(packed.flip());
        }
        return digest.digest();
    }

    public static void main(String[] arguments) throws Exception {
        MessageDigest digest = MessageDigest.getInstance("SHA-256");
        for (int round = 0; round < 5; round++) {
            List<FutureTask<byte[]>> tasks = new ArrayList<>();
            for (int i = 0; i < 8; i++) {
                int seed = round * 8 + i;
                tasks.add(new FutureTask<>(() -> work(seed)));
                new Thread(tasks.get(i)).start();
            }
            for (FutureTask<byte[]> task : tasks) digest.update(task.get());
            System.gc();
        }
        System.out.printf("%064x%n", new BigInteger(1, digest.digest()));
    }
}
